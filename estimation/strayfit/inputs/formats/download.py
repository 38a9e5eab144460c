"""DFO's public herring assessment files: fetched once from pinned commits, and checked."""

import time
from pathlib import Path

from strayfit.support.errors import InputError, suggest
from strayfit.support.paths import cache_folder
from strayfit.support.progress import Progress

HOST = "https://raw.githubusercontent.com"
_PACEA = "pbs-assess/pacea/1110cab4d603c039347f90b2ed826305d7020f9e/data"
_ISCAM = "smartell/iSCAM/1e8389b9495b6a18610539bf8ef419828d124b76/fba/BC-herring-2011/DATA"
_SPAWN = "pbs-assess/herringsr/57df6f870cf130eeb4b05b7b9160b0ca0917ebda/data"
_CATCH = "pbs-assess/herringfsar/57126b4baf0e4e047153a2d895daf4ab3e6661db/data"
_TIMEOUT_SECONDS, _PAUSES = 10, (0.5, 2.0)
_WORTH_RETRYING = {None, 408, 429, 500, 502, 503, 504}  # None is no answer at all
# File name: its folder on the host, and its SHA-256.
FILES = {
    "herring_spawning_biomass_2024.rda": (
        _PACEA,
        "44a2971047b65aff55254f73887f5f5eeaa97e4f09cc7d87dc9a9f2840c20960",
    ),
    "herring_recruitment_2024.rda": (
        _PACEA,
        "02ed924af93bae4c0a0b73904b77eb3ec3e2aaa8db8cf5f2cb7966d148109ddc",
    ),
    "WCVIHerring2011qprior.rep": (
        f"{_ISCAM}/WCVI",
        "5702abd03b9baf90d20630b8e6780c5091d423667dde1493022d1223766ccec2",
    ),
    "SOGHerring2011qprior.rep": (
        f"{_ISCAM}/SOG",
        "5c32be31e9fa6d84b095579b6a0450efcf4f10b1a799f2580bff8f13f6e5d616",
    ),
    "CCHerring2011qprior.rep": (
        f"{_ISCAM}/CC",
        "e6f7cac3f92a26049bdcee89e858942df0c98ecfe124725257c7921f10535b25",
    ),
    "QCIHerring2011qprior.rep": (
        f"{_ISCAM}/QCI",
        "f9cf285ecd6e5c89c0dfb71f817015beccc8d00c34ac6763304232c75f7f172e",
    ),
    "PRDHerring2011qprior.rep": (
        f"{_ISCAM}/PRD",
        "5b515d330ee8d49bb7d575b8b9e5d07c0a18c42e01d13393dc1d28b37b664e5c",
    ),
    "prop-spawn-wcvi.csv": (
        _SPAWN,
        "3adeee4066786168ae4eb34ba8e8dcbb20226f29a2a4bb33e0be07cd03272549",
    ),
    "prop-spawn-sog.csv": (
        _SPAWN,
        "644d818eaec6e01af347a071674222a176a212681b25273556e4d0d5d1021a2a",
    ),
    "prop-spawn-cc.csv": (
        _SPAWN,
        "7907a44ed9b749954a7593c738120e8697bb1f0a07c6ac2dceba018d673c0eb0",
    ),
    "prop-spawn-hg.csv": (
        _SPAWN,
        "1328a08065de4442c6e180864333785401b0a21219ed228125b6ccff5085de61",
    ),
    "prop-spawn-prd.csv": (
        _SPAWN,
        "a4cedf1469993568c80a65fd9e8a0917686956929c4e1f66650f288ae26b4091",
    ),
    "catchData.csv": (_CATCH, "d6f7f4a9187deedbf1ea6d87bfeac0f4e8d40e5f400a1a35009dfbfcd2fc6e22"),
}
# Only `herring-questions` needs this: its place on the host, and its SHA-256.
TEMPERATURES = {
    "amphitrite_sst_monthly_french.csv": (
        f"{_PACEA}-raw/lighthouses/DATA_Active_Lightstations/Amphitrite_Point/"
        "Amphitrite_Point_-_Average_Monthly_Sea_Surface_Temperatures_1934-2021_french.csv",
        "3bc8cedfc14a4c7bd3fc14c4037c3f68e751e8d0ca9506cdc27e3d59f804ae69",
    )
}


def already_downloaded() -> Path | None:
    """The folder of downloads, if every file is there."""
    folder = cache_folder("dfo")
    return folder if all((folder / name).is_file() for name in FILES) else None


def _status(error: Exception) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def dfo_file(name: str, source_dir: Path | None, progress: Progress) -> Path:
    """The file from `source_dir` if one is given, else from the cache or the network."""
    import pooch

    pinned = {key: (f"{folder}/{key}", digest) for key, (folder, digest) in FILES.items()}
    pinned |= TEMPERATURES
    if name not in pinned:
        raise InputError(f"'{name}' is not one of DFO's pinned files.", suggest(name, pinned))
    place, checksum = pinned[name]
    needed = ", ".join(dict.fromkeys([*FILES, name]))
    if source_dir is not None:
        path, beside = source_dir / name, source_dir.resolve().parent / "climate" / name
        path = beside if name in TEMPERATURES and beside.is_file() else path
        if not path.is_file():
            remedy = f"--source-dir must hold: {needed}."
            raise InputError("no such file.", remedy, file=path)
        if pooch.file_hash(str(path)) != checksum:
            remedy = 'Download it again, or read your own files with assessment.source = "files".'
            raise InputError("its checksum differs from the pinned file's.", remedy, file=path)
        return path

    url = f"{HOST}/{place}"

    def download(url: str, output: str, fetcher: object) -> None:
        with progress.task(f"Downloading {name}", 1) as advance:
            for pause in (*_PAUSES, None):
                try:
                    pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(url, output, fetcher)
                    break
                except OSError as error:
                    if pause is None or _status(error) not in _WORTH_RETRYING:
                        raise
                    time.sleep(pause)
            advance()

    pooch.get_logger().setLevel("WARNING")
    try:
        return Path(pooch.retrieve(url, checksum, name, cache_folder("dfo"), downloader=download))
    except (OSError, ValueError) as error:
        cause = "its checksum is wrong" if type(error) is ValueError else type(error).__name__
        cause = f"HTTP status {_status(error)}" if _status(error) else cause
        raise InputError(
            f"could not be downloaded from {url} ({cause}).",
            f"Try again online, or put these files in a folder and pass --source-dir: "
            f"{needed}. `strayfit run example` needs no network.",
            file=name,
        ) from None
