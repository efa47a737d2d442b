"""Opens ZIP archives. Both .xlsx and .kmz files are such, and their contents tell them apart."""

import io

from swaptree import InputError, Reading
from swaptree_plugins._readers import placemarks, xlsx

ZIP = b"PK\x03\x04"


def read(data: bytes) -> Reading:
    """Read an archive as KMZ if it holds a KML file and is no Office file, or as a workbook."""
    import zipfile

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            maps = [name for name in archive.namelist() if name.lower().endswith(".kml")]
            if maps and "[Content_Types].xml" not in archive.namelist():
                return placemarks.read_archive(archive, maps)
            return xlsx.read_archive(archive, data)
    except InputError:
        raise
    except Exception as error:  # What a damaged part raises is not defined.
        # The list of its files may be unreadable, so their names are sought in the raw bytes.
        kind = "workbook"
        if b".kml" in data and b"[Content_Types].xml" not in data:
            kind = "archive"
        cause = str(error.__cause__ or error).partition("\n")[0][:100]
        raise InputError(f"the {kind} is damaged ({cause}); save it again") from None
