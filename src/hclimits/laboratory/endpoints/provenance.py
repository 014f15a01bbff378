"""What a review read, so that it can be repeated and its inputs protected."""

from dataclasses import dataclass, replace

from hclimits._utils.files import FilePath
from hclimits.laboratory.sources.packages import protect_sources
from hclimits.laboratory.sources.study import SourceFile


@dataclass(frozen=True, eq=False)
class Provenance:
    """What a review read. It has `mappings` only if it counted the animals itself."""

    # Each source's full path; None for a DataFrame or a stream.
    paths: tuple[str | None, ...] = ()
    # The tables of the mapping, of the studies and of the verdicts.
    other_paths: tuple[str, ...] = ()
    # The checksum of a DataFrame, written as CSV.
    digest: str | None = None
    files: tuple[SourceFile, ...] = ()
    mappings: tuple[str, ...] = ()

    def add(self, name: str, sha256: str | None, path: str | None) -> "Provenance":
        """Return it with one more table that is no source."""
        files = (*self.files, SourceFile("", name, sha256)) if sha256 else self.files
        return replace(self, other_paths=(*self.other_paths, *filter(None, [path])), files=files)

    def protect(self, output: FilePath) -> None:
        protect_sources(output, (*self.paths, *self.other_paths))
