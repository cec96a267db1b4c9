"""The store, against arrays kept in memory."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simstudy
from runners.results.store import Store
from simstudy.blocks import ALL_FIELDS, OPTIONAL_FIELDS, Block, Failure

TERMS = {"a": ["x", "y"], "b": ["z"], "c": ["u", "v", "w"]}


def value(key, term, field, rep):
    """A number that says where it belongs."""
    return 1e6 * ord(key) + 1e5 * term + 1e3 * field + rep


def block(keys, reps, failures=()):
    rows = [(key, term) for key in keys for term in range(len(TERMS[key]))]
    values = [[[value(*row, field, rep) for rep in reps] for row in rows] for field in range(len(ALL_FIELDS))]
    return Block(np.array(values), list(failures))


def add(store, keys, reps, seed=0, failures=()):
    store.add({key: TERMS[key] for key in keys}, seed, reps, block(keys, reps, failures))


def reopened(store, seed=0):
    again = Store(store.folder)
    again.scan(seed)
    return again


@given(st.data())
def test_any_split_into_chunks_reads_back_in_place(tmp_path_factory, data):
    store = Store(tmp_path_factory.mktemp("store"))
    cuts = sorted(data.draw(st.sets(st.integers(1, 11), max_size=3)) | {0, 12})
    for start, stop in pairwise(cuts):
        keys = data.draw(st.permutations(list(TERMS)))
        together = data.draw(st.integers(1, 3))
        for part in filter(None, (keys[:together], keys[together:])):
            add(store, part, range(start, stop))
    wanted = data.draw(st.integers(1, 12))
    for reader in (store, reopened(store)):
        arrays = reader.read(TERMS, wanted)
        for key in TERMS:
            assert np.array_equal(arrays[key], block([key], range(wanted)).values.swapaxes(0, 1))


def test_gaps_and_other_seeds_are_not_taken_for_done(tmp_path):
    store = Store(tmp_path)
    add(store, "ab", range(2))
    add(store, "a", range(3, 5))
    add(store, "ab", range(6), seed=1)
    store.scan(0)
    assert store.done("a", 6).tolist() == [True, True, False, True, True, False]
    assert store.done("b", 3).tolist() == [True, True, False]
    with pytest.raises(simstudy.InputError, match="lacks some replications"):
        store.read({"a": TERMS["a"]}, 5)


def test_a_chunk_labels_its_rows_and_failures_for_any_parquet_reader(tmp_path):
    failure = Failure(row=2, replication=1, message="boom", traceback="where")
    add(Store(tmp_path), "ab", range(10, 14), seed=7, failures=[failure])
    rows = pq.read_table(tmp_path / "replications").to_pandas()
    for row in rows.itertuples():
        assert row.estimate == value(row.cell, TERMS[row.cell].index(row.term), ALL_FIELDS.index("estimate"), row.rep)
    failed = rows.dropna(subset="error")[["cell", "term", "seed", "rep", "error", "traceback"]]
    assert failed.to_numpy().tolist() == [["b", "z", 7, 11, "boom", "where"]]


def chunk_version(path):
    return json.loads(pq.read_schema(path).metadata[b"simstudy"])["version"]


def test_only_a_chunk_with_optional_fields_needs_a_later_release(tmp_path):
    store = Store(tmp_path)
    plain = block("b", range(2))
    *optional, p_value = (ALL_FIELDS.index(name) for name in OPTIONAL_FIELDS)
    plain.values[[*optional, p_value]] = np.nan
    store.add({"b": TERMS["b"]}, 0, range(2), plain)
    partly = block("b", range(2, 4))
    partly.values[optional, :, 0] = np.nan
    partly.values[p_value] = np.nan
    store.add({"b": TERMS["b"]}, 0, range(2, 4), partly)
    store.add({"b": TERMS["b"]}, 0, range(4, 6), block("b", range(4, 6)))
    assert [chunk_version(path) for path in sorted(tmp_path.glob("replications/*"))] == [1, 2, 3]
    assert np.isnan(store.read({"b": TERMS["b"]}, 4)["b"][0, optional]).tolist() == [[True, True, True, False]] * 4


def test_a_chunk_from_a_later_release_is_refused(tmp_path):
    add(Store(tmp_path), "b", range(2))
    (path,) = tmp_path.glob("replications/*")
    table = pq.read_table(path)
    footer = json.loads(table.schema.metadata[b"simstudy"]) | {"version": 4}
    pq.write_table(table.replace_schema_metadata({"simstudy": json.dumps(footer)}), path)
    with pytest.raises(simstudy.InputError, match="Upgrade simstudy"):
        Store(tmp_path).scan(0)


def test_one_changed_bit_in_an_estimate_is_noticed(tmp_path):
    store = Store(tmp_path)
    noise = np.random.default_rng(0).random((len(ALL_FIELDS), 1, 50))  # It does not compress, so its bytes show.
    store.add({"b": TERMS["b"]}, 0, range(50), Block(noise, []))
    (path,) = tmp_path.glob("replications/*")
    content = bytearray(path.read_bytes())
    content[content.index(noise[0, 0, 20:22].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(simstudy.InputError, match="damaged"):
        store.read({"b": TERMS["b"]}, 50)
    assert store.scan(0, verify=True) == [path]
    assert not store.done("b", 50).any()


def test_a_half_written_chunk_is_never_read_and_is_cleared_away(tmp_path):
    store = Store(tmp_path)
    add(store, "b", range(2))
    (path,) = tmp_path.glob("replications/*")
    leftover = path.rename(path.with_name(".0123.partial.parquet"))
    assert not reopened(store).done("b", 2).any()
    with store.locked():
        assert not leftover.exists()


def test_a_manifest_reads_back_as_it_was_written(tmp_path):
    study = simstudy.Study({"m": simstudy.Dominant()}, {"C": simstudy.Stratified()}, {"n": [40]}, captions={"m": "M"})
    manifest = replace(simstudy.run(study, reps=2).manifest, config={"reps": 2}, config_dir="mine")
    Store(tmp_path).save_manifest(manifest)
    again = Store(tmp_path).manifest()
    assert replace(again, table=manifest.table) == manifest
    assert again.captions == {"m": "M"}
