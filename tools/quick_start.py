"""Import this before nbformat, to save about two seconds of each process's start.

Where JupyterLab is installed, jsonschema imports a package that builds 39 parsers for URIs. It does
without if the import fails, and no notebook is checked with them.
"""

import sys

sys.modules.setdefault("rfc3987_syntax", None)
