"""The fuzz targets still fit the code that they try. This needs no atheris."""

from random import Random

import pytest

from fuzz import targets
from fuzz.documents import mutated


@pytest.mark.parametrize("name", targets.NAMES)
def test_a_target_finds_no_fault_in_its_seeds(name, tmp_path):
    target = targets.load(name)
    seeds = list(target.seeds())
    assert seeds
    with targets.checking(target, tmp_path) as check:
        for seed in (b"", *seeds):
            check(seed)


@pytest.mark.parametrize("name", ["profiles", "recordings", "backups_csv", "gsd"])
def test_a_changed_document_keeps_its_syntax(name):
    target, chance = targets.load(name), Random(1)
    seed = next(target.seeds())
    tried = (mutated(target.FORM, seed, seed, chance, lambda text, _: text[1:]) for _ in range(20))
    trees = {repr(target.FORM.read(data.decode())) for data in tried if data is not None}
    assert len(trees) > 10
