"""Everything that is built into the binary may be shipped with it."""

import json
import re
import subprocess
from pathlib import Path

from harness import ROOT

ALLOWED = {"MIT", "Apache-2.0", "BSD-2-Clause", "BSD-3-Clause", "ISC", "MPL-2.0", "Unicode-3.0", "Zlib"}


def is_allowed(package):
    if package["license"] is None:
        text = (Path(package["manifest_path"]).parent / package["license_file"]).read_text()
        # NIST's notice, which aga8 carries.
        return "distribute this software and its documentation without fee is hereby granted" in text
    return all(ALLOWED & set(re.findall(r"[\w.-]+", choices)) for choices in package["license"].split(" AND "))


def test_every_dependency_has_an_allowed_licence():
    command = ["cargo", "metadata", "--locked", "--format-version=1", "--filter-platform=host-tuple"]
    packages = json.loads(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout)["packages"]
    assert len(packages) > 100
    assert [package["name"] for package in packages if package["source"] and not is_allowed(package)] == []
