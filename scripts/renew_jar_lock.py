"""Rewrites `jars.lock` for a Kafka release. Needs Maven: `python -m credid.scripts.renew_jar_lock 4.4.0 2.26.1`."""

import hashlib
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from credid.ops.kafka.jars import LOCK_FILE

_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>credid</groupId><artifactId>broker</artifactId><version>1</version><dependencies>
<dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{}</version></dependency>
<dependency><groupId>org.apache.logging.log4j</groupId><artifactId>log4j-slf4j-impl</artifactId><version>{}</version>
</dependency></dependencies></project>"""
_LISTED = re.compile(r"^\s*([\w.-]+):([\w.-]+):jar:([\w.-]+):\w+:(.+?\.jar)", re.MULTILINE)


def renew(kafka_version: str, log4j_version: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pom.xml").write_text(_POM.format(kafka_version, log4j_version))
        options = ["-DincludeScope=runtime", "-DoutputAbsoluteArtifactFilename=true", "-DoutputFile=list"]
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:list"
        subprocess.run(["mvn", "--batch-mode", "--quiet", goal, *options], cwd=folder, check=True)
        listed = _LISTED.findall(Path(folder, "list").read_text())
    lines = [
        f"{group}:{artifact}:{version} {hashlib.sha256(Path(jar).read_bytes()).hexdigest()}\n"
        for group, artifact, version, jar in listed
    ]
    LOCK_FILE.write_text("".join(sorted(lines)))


if __name__ == "__main__":
    renew(*sys.argv[1:])
