"""The correlation families for numeric inputs."""
