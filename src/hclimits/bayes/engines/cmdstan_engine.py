"""The reference engine: CmdStan, through CmdStanPy."""

import hashlib
import json
import logging
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path

from hclimits._utils.errors import EngineError
from hclimits._utils.files import write_whole
from hclimits._utils.progress import on_terminal
from hclimits.bayes.engines.sampling import SAMPLER_STATS, Chains, Program
from hclimits.core.mcmc import Sampling

_INSTALL = "`conda install -c conda-forge cmdstan` or the command `install_cmdstan`"
_OR_EMBEDDED = "or use the embedded engine (--engine stanli)"
# The oldest CmdStan for each major version of CmdStanPy.
_OLDEST_CMDSTAN = {1: (2, 35), 2: (2, 37)}
_COMPILE = "import sys, cmdstanpy; cmdstanpy.compile_stan_file(sys.argv[1])"
# What activating a conda environment does, followed by the command given.
_ACTIVATE = """
export CONDA_PREFIX=$1 PATH=$1/bin:$PATH
for script in "$1"/etc/conda/activate.d/*.sh; do . "$script"; done
exec "${@:2}"
"""
_EXE = ".exe" if os.name == "nt" else ""


def cache_directory() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("HCLIMITS_CACHE") or user_cache_path("hclimits")).absolute()


def cmdstan_is_configured() -> bool:
    """Whether CmdStanPy has anywhere to look; this spares importing it."""
    return bool(os.environ.get("CMDSTAN")) or os.path.isdir(os.path.expanduser("~/.cmdstan"))


class CmdStanEngine:
    name = "cmdstan"

    def __init__(self) -> None:
        if not cmdstan_is_configured():
            raise _unusable("CMDSTAN is not set and there is no ~/.cmdstan folder")
        from importlib.metadata import version

        try:
            import cmdstanpy
        except (ImportError, OSError) as error:
            raise EngineError(
                f"CmdStanPy cannot be loaded: {error}. Reinstall it with "
                f"`python -m pip install --force-reinstall --no-deps cmdstanpy`, {_OR_EMBEDDED}."
            ) from error
        try:
            self.path = Path(cmdstanpy.cmdstan_path()).absolute()
            makefile = (self.path / "makefile").read_text(encoding="utf-8", errors="replace")
        except (ValueError, OSError) as error:
            raise _unusable(str(error).rstrip(".!")) from error
        found = re.search(r"^CMDSTAN_VERSION := ((\d+)\.(\d+)\S*)", makefile, re.MULTILINE)
        if not found or not (self.path / "bin" / f"stanc{_EXE}").exists():
            raise _unusable(f"{self.path} is not a built CmdStan (no version or no bin/stanc)")
        wrapper = version("cmdstanpy")
        oldest = _OLDEST_CMDSTAN[min(int(wrapper.split(".")[0]), 2)]
        if (release := (int(found[2]), int(found[3]))) < oldest:
            older = (
                " (`pip install 'cmdstanpy<2'` suits it)" if release >= _OLDEST_CMDSTAN[1] else ""
            )
            raise _unusable(
                f"{self.path} is CmdStan {found[1]}, and with CmdStanPy {wrapper} "
                f"at least {oldest[0]}.{oldest[1]} is needed{older}"
            )
        self.versions = {"cmdstan": found[1], "cmdstanpy": wrapper}

    def executable(self, program: Program) -> Path:
        """Where the program is, or will be, compiled to."""
        # The executable links to libraries inside its CmdStan, so the path is part of the key.
        key = "\n".join([program.text, str(self.path.resolve()), platform.machine()])
        digest = hashlib.sha256(key.encode(errors="surrogateescape")).hexdigest()[:16]
        return cache_directory() / f"{program.name}-{self.versions['cmdstan']}-{digest}{_EXE}"

    def sample(self, program: Program, settings: Sampling, seed: int) -> Chains:
        import cmdstanpy

        executable = self._compiled(program)
        shown = on_terminal()
        with (
            _captured_log() as log,
            tempfile.TemporaryDirectory(prefix="hclimits-") as folder,
            # CmdStanPy clears its bars by writing spaces where the results go.
            redirect_stdout(sys.stderr) if shown else nullcontext(),
        ):
            data_file = Path(folder, "data.json")
            data_file.write_text(json.dumps(program.data), encoding="utf-8")
            try:
                fit = cmdstanpy.CmdStanModel(exe_file=executable).sample(
                    data=str(data_file),
                    chains=settings.chains,
                    # Queued chains would still start after Ctrl-C.
                    parallel_chains=settings.chains,
                    seed=seed,
                    iter_warmup=settings.warmup,
                    iter_sampling=settings.draws,
                    adapt_delta=settings.adapt_delta,
                    max_treedepth=settings.max_treedepth,
                    output_dir=folder,
                    sig_figs=17,
                    show_progress=shown,
                )
                draws = {name: fit.stan_variable(name) for name in program.variables}
                stats = fit.method_variables()
            except (RuntimeError, ValueError, OSError) as error:
                raise EngineError(
                    f"CmdStan failed: {_gist(error, *log)}\nDelete {executable} to have it "
                    f"compiled again, {_OR_EMBEDDED}."
                ) from error
        shape = settings.chains, settings.draws
        return Chains(
            {name: values.reshape(*shape, *values.shape[1:]) for name, values in draws.items()},
            {name: stats[stan_name].T for stan_name, name in SAMPLER_STATS.items()},
        )

    def _compiled(self, program: Program) -> Path:
        from filelock import FileLock

        executable = self.executable(program)
        if executable.exists() and os.access(executable, os.X_OK):
            return executable
        try:
            executable.parent.mkdir(parents=True, exist_ok=True)
            # One lock for all programs: builds share CmdStan's own object files.
            with FileLock(executable.parent / "compile.lock"):
                if not executable.exists():
                    write_whole(executable, self._build(program))
                executable.chmod(0o755)
        except OSError as error:
            raise EngineError(
                f"The compiled model cannot be stored in {executable.parent}: {error.strerror}. "
                f"Set HCLIMITS_CACHE to a folder that you can write to, {_OR_EMBEDDED}."
            ) from error
        return executable

    def _build(self, program: Program) -> bytes:
        command, search_path = [sys.executable, "-c", _COMPILE], os.environ.get("PATH", "")
        # conda's CmdStan links only with its environment's own compiler and flags.
        home, active = _conda_environment(self.path), os.environ.get("CONDA_PREFIX")
        if home and not (active and Path(active).resolve() == home):
            if os.name == "nt" or not (bash := shutil.which("bash")):
                raise EngineError(
                    f"This CmdStan compiles only inside its conda environment. Run "
                    f"`conda activate {home}` first, {_OR_EMBEDDED}."
                )
            command = [bash, "-c", _ACTIVATE, "bash", str(home), *command]
            search_path += os.pathsep + str(home / "bin")
        print(
            f"Compiling {program.name}.stan with CmdStan {self.versions['cmdstan']}. This happens "
            "once and takes a minute or two.",
            file=sys.stderr,
            flush=True,
        )
        # make cannot build where the path has spaces or the like.
        places = (tempfile.gettempdir(), str(cache_directory()), "/tmp")
        plain = (p for p in places if re.fullmatch(r"[\w./\\:-]+", p) and os.access(p, os.W_OK))
        scratch = tempfile.TemporaryDirectory(prefix="hclimits-", dir=next(plain, None))
        with scratch as folder:
            source = Path(folder, f"{program.name}.stan")
            source.write_text(program.text, encoding="utf-8")
            # In a process of its own, since CmdStanPy changes every thread's working directory.
            done = subprocess.run(
                [*command, str(source)],
                env=os.environ | {"CMDSTAN": str(self.path)},
                cwd=folder,
                capture_output=True,
                text=True,
                errors="replace",
            )
            if done.returncode == 0:
                return source.with_suffix(_EXE).read_bytes()
        # Which make is called depends on CmdStanPy's version, so it is looked for only now.
        makes = [os.environ["MAKE"]] if "MAKE" in os.environ else ["make", "mingw32-make"]
        if not any(shutil.which(make, path=search_path) for make in makes):
            raise EngineError(
                f"CmdStan needs `{makes[0]}` and a C++ compiler, and `{makes[0]}` was not found. "
                f"Install them, {_OR_EMBEDDED}."
            )
        repair = (
            f"Check the C++ compiler and rebuild CmdStan (`make clean-all build` in {self.path})"
        )
        if home:
            repair = f"Install CmdStan again in the conda environment {home}"
        raise EngineError(
            f"CmdStan could not compile {program.name}.stan: "
            f"{_gist(done.stderr.rpartition('Error: Failed')[2])}\n{repair}, {_OR_EMBEDDED}."
        )


def _conda_environment(cmdstan: Path) -> Path | None:
    """The conda environment whose package this CmdStan is, if any."""
    homes = (each for each in cmdstan.resolve().parents if any(each.glob("conda-meta/cmdstan-*")))
    return next(homes, None)


def _unusable(cause: str) -> EngineError:
    return EngineError(
        f"CmdStan cannot be used: {cause}. Install it with {_INSTALL}, set CMDSTAN to a working "
        f"installation, {_OR_EMBEDDED}."
    )


def _gist(*messages: object) -> str:
    lines = [line[:300] for text in messages for line in str(text).splitlines() if line.strip()]
    return "\n".join(lines if len(lines) <= 16 else [*lines[:6], "...", *lines[-9:]])


@contextmanager
def _captured_log() -> Iterator[list[str]]:
    """Keep CmdStanPy's log, which is alarming on healthy fits, for when something fails."""
    lines: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            lines.append(record.getMessage())
        return False

    logger = logging.getLogger("cmdstanpy")
    logger.addFilter(keep)
    try:
        yield lines
    finally:
        logger.removeFilter(keep)
