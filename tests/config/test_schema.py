import json
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML
from runs import command

import fem_rd
from fem_rd.config import keys
from fem_rd.shipped_files import example_files, model_files

SCHEMA = fem_rd.schema()
STORED = sorted((Path(__file__).parents[1] / "stored").glob("*/scenario.yaml"))


def test_the_command_prints_a_valid_schema_with_every_key_that_a_file_can_hold():
    assert json.loads(command("schema").stdout) == SCHEMA
    Draft7Validator.check_schema(SCHEMA)
    assert set(SCHEMA["properties"]) == set(keys.TOP) - {"forms"}


@pytest.mark.parametrize(
    "path", [*example_files().values(), *model_files().values(), *STORED], ids=lambda path: path.stem
)
def test_shipped_and_stored_files_conform(path):
    as_json = json.dumps(YAML(typ="safe").load(path), default=str)  # an editor sees a date as text
    Draft7Validator(SCHEMA).validate(json.loads(as_json))


@pytest.mark.parametrize(
    ("more", "valid"),
    [
        ({"boundary": "No_Flux", "method": {"space": "FEM", "element": "q2"}}, True),
        ({"boundary": {"periodic": ["x"], "top": {"u": {"flux": "-u"}}}}, True),
        ({"method": {"scheme": "auto"}}, True),
        ({"method": {"scheme": "RKC"}}, True),
        ({"paramters": {}}, False),
        ({"method": {"scheme": "rk4"}}, False),
        ({"time": {"end": [1, 2]}}, False),
        ({"boundary": {"top": {"u": {"valeu": 0}}}}, False),
    ],
)
def test_the_schema_and_the_loader_agree(more, valid):
    document = {"model": "ivlev"} | more
    assert Draft7Validator(SCHEMA).is_valid(document) == valid
    if valid:
        assert fem_rd.load(document).model.species == ("u", "v")
    else:
        with pytest.raises(fem_rd.ScenarioError):
            fem_rd.load(document)
