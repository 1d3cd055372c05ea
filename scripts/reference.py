"""Writes the pages that are generated from the models: `python -m credid.scripts.reference docs`."""

import json
from pathlib import Path

import click
import yaml

from credid.scripts.settings_reference import settings_page
from credid.scripts.topic_reference import asyncapi, schemas


def generated_files() -> dict[str, str]:
    """By their paths in the documentation's folder."""
    return {
        "settings.md": settings_page(),
        "schemas/asyncapi.yaml": yaml.safe_dump(asyncapi(), sort_keys=False, width=120),
        **{f"schemas/{name}": json.dumps(schema, indent=2) + "\n" for name, schema in schemas().items()},
    }


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def write_reference(folder: Path) -> None:
    """Write the settings page and the topics' schemas into FOLDER."""
    for name, content in generated_files().items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content, encoding="utf-8")


if __name__ == "__main__":
    write_reference()
