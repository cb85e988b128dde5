"""Where the studies' files come from, and how they reach this computer."""

import hashlib
import os
from pathlib import Path

from scrmodels.errors import DataError
from scrmodels.files import cache_folder

HOST = "https://raw.githubusercontent.com"
TIMEOUT_SECONDS = 30

NIMBLESCR = "nimble-dev/nimbleSCR/00a26bb17b677c58486ecd65daf91f22969fa2ea"
OPENCR = "MurrayEfford/openCR/8883f4731947545eaaa24c64b056e383be9e6a9f"
SCRBOOK = "jaroyle/scrbook/6554f7cf3af819870a001022a25c020379db475f"
SECR = "MurrayEfford/secr/712df0b333ce8ad8ab7e50e803cda294a50d32f9"

SHA256 = {
    f"{NIMBLESCR}/nimbleSCR/inst/extdata/WolverineData.RData": (
        "2fb56f61112de6ed5c777cf5e1f2e28a55b23243c6cd58773049423adf42b3b6"
    ),
    f"{OPENCR}/data/fieldvole.RData": (
        "fdf341cc4eba7fb3246ce57ebacaad2fc799510ca069c00359842beafb4c7111"
    ),
    f"{SCRBOOK}/Rpackage/scrbook/data/nopa.rda": (
        "685faa338148dcedd1daeaab100b6e0a2408a3f4f0be3c880468946c4761037c"
    ),
    f"{SCRBOOK}/Ch18-Unmarked/R/salrem11.gzip": (
        "5676c8bd888a5bbedd44e2a4ca77aa5e4a1a1f2cf67783f96d3378dc487be64e"
    ),
    f"{SECR}/data/blackbear.RData": (
        "073d9402e31b9404c2f60cea2ced668b1d146b6a5d0a9246c9489a924b9b8538"
    ),
    f"{SECR}/data/hornedlizard.RData": (
        "12174da4416aa721a3078535feeff765c4dfd2d04d536000e9039de5dfbdb2e8"
    ),
    f"{SECR}/data/ovensong.RData": (
        "2f8498be51e3b7f01a98199c24d58f77e5cdd271b8cbe2408827c5f502b60791"
    ),
    f"{SECR}/data/ovenbird.RData": (
        "2f019d2df69e074151d3904f4306a40fa4b01897e8c5dd75e90b404ce0fb1bcc"
    ),
    f"{SECR}/inst/extdata/stoatcapt.txt": (
        "44c9c1776274740a222580d88bdc272ebcd9eb153d1a198ddefba43ab75a8279"
    ),
    f"{SECR}/inst/extdata/stoattrap.txt": (
        "ea6430cd1edd320d2e9b6624b48640c3aedf2b62a0625ce90c68baea1e4a9b12"
    ),
    f"{SECR}/inst/extdata/capt.txt": (
        "f180e9de17fbd4cad90000ff0e3291b70c3b6ffb74fd26ef4a452fdb1481c743"
    ),
    f"{SECR}/inst/extdata/trap.txt": (
        "702674508c0d6b51a2f96358b3dd0eaaea4669df0c5cc0afd672e67ccf1ed5cc"
    ),
}
ADDRESSES = {address.rpartition("/")[2]: address for address in SHA256}


def folders() -> list[Path]:
    """Where files are looked for, in order. The last is the cache."""
    given = os.environ.get("SCRMODELS_DATA")
    return [*([Path(given).expanduser()] if given else []), cache_folder("datasets-v1")]


def fetch(name: str) -> Path:
    """The checked file of this name, downloaded unless it is here already."""
    address = ADDRESSES[name]
    url, checksum = f"{HOST}/{address}", SHA256[address]
    *given, cache = folders()
    for path in (folder / name for folder in given):
        if path.is_file():
            if hashlib.sha256(path.read_bytes()).hexdigest() != checksum:
                raise DataError(
                    f"{path} is not the published file: its SHA-256 checksum differs. Replace it "
                    f"with {url}, or unset SCRMODELS_DATA."
                )
            return path
    import pooch
    import requests

    by_hand = f"Or save {url} in a folder, and set SCRMODELS_DATA to that folder."
    downloader = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
    try:
        return Path(pooch.retrieve(url, f"sha256:{checksum}", name, cache, downloader=downloader))
    except requests.RequestException as error:
        raise ConnectionError(
            f"Could not download {name} ({type(error).__name__}). Check the network and try "
            f"again. {by_hand}"
        ) from error
    except ValueError as error:
        raise DataError(
            f"The download of {name} has the wrong SHA-256 checksum and was discarded. A proxy or "
            f"a login page may have replaced it. Try again. {by_hand}"
        ) from error
