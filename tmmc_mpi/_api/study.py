"""What a study of many samples gives, for Python programs."""

from pathlib import Path
from typing import NoReturn

from tmmc_mpi._api.result import Result
from tmmc_mpi._data.errors import InputError
from tmmc_mpi._report.dataset import to_json
from tmmc_mpi._report.summary import format_lines
from tmmc_mpi._studies.samples.analysis import StudyAnalysis


class StudyResult(StudyAnalysis, Result):
    """The averages over the samples of a run with `samples=`, and each sample's own row.

    A study keeps thermal means and no density of states, so the methods that need one refuse.
    """

    @property
    def _record(self) -> NoReturn:  # type: ignore[override]
        raise InputError(
            "This is a study of many samples, which keeps their thermal means and no n(E). Use its "
            "thermodynamics, samples or overlap distribution, or run one --disorder-seed without --samples."
        )

    def _write(self, path: Path) -> None:
        from tmmc_mpi._storage.study_file import write_study

        write_study(path, self._study, self._dataset())

    def to_csv(self) -> str:
        """What `tmmc export` prints: the averages at the default temperatures."""
        return self.thermodynamics().to_csv()

    def to_json(self) -> str:
        """The arrays and attributes at a file's root, as one object."""
        variables, attributes = self._dataset()
        return to_json(attributes | {name: variable.values for name, variable in variables.items()})

    def __repr__(self) -> str:
        return format_lines(self._summary() + [("warning", text) for text in self.warnings])
