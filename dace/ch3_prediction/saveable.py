"""What every emulator inherits in order to outlive its process."""

from dace._base.copying import StaysFrozen
from dace._store.model_file import FilePath, write_model
from dace._store.records import Plain


class Saveable(StaysFrozen):
    def save(self, path: FilePath) -> None:
        """Write the model to a file, from which `dace.load` makes it again without refitting.

        The file is JSON: the runs, settings and estimates, and no code. So a model that holds
        a function or a class of your own is refused, before anything is written.

        Parameters
        ----------
        path : the file's whole name, such as "model.json". A file that is already there is
            replaced in one step, and is left as it was if the writing fails.
        """
        write_model(path, self._as_plain_data())

    def _as_plain_data(self) -> Plain:
        from dace.ch3_prediction.saving import write_emulator  # which imports every emulator

        return write_emulator(self)
