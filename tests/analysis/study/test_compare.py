"""Comparing groups of subjects, clusters and series."""

import numpy as np
import pytest

import gnc_cvx as gnc
from gnc_cvx.analysis.fitting import fit_table
from gnc_cvx.analysis.inference.pool import Pool
from gnc_cvx.analysis.options import Options
from validation.statistics import studies


def people(count, seed, first=0, size=20):
    """Each has a correlation of their own between v0 and v1, which makes their rows dependent."""
    random = np.random.default_rng(seed)
    X, person = random.standard_normal((count * size, 3)), np.arange(count).repeat(size)
    X[:, 1] += X[:, 0] * random.normal(0, 1, count)[person]
    return studies.frame(X + random.normal(0, 2, (count, 3))[person], person=person + first)


def test_whole_subjects_are_permuted_and_shared_ones_within_themselves():
    tables = people(12, 0), people(12, 1, first=8)
    samples = [fit_table(X, 0.5, Options(subject="person"))[1] for X in tables]
    owners = [X.person.to_numpy() for X in tables]
    pool, owner, moved = Pool.of(samples, owners, None, False), np.concatenate(owners), set()
    for seed in np.random.SeedSequence(0).spawn(20):
        first, second = pool.deal(seed)
        for rows in (first, second):
            counts = np.bincount(owner[rows], minlength=20)
            assert len(rows) == 240 and set(counts) == {0, 20} and counts[8:12].all()
        moved.update(owner[first[first >= 240]])
    assert moved == set(range(8, 20))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gnc_cvx.DataWarning")
def test_people_who_differ_make_no_difference_between_groups():
    def p_values(count, **options):
        pairs = ((people(20, s), people(20, 100 + s, 20)) for s in range(count))
        found = (gnc.compare(*two, n_permutations=19, n_jobs=1, **options) for two in pairs)
        return np.mean([(each.p_value, each.edges.p_value.min()) for each in found], axis=0)

    # The mean of 72 uniform p-values is 0.525, with a standard error of 0.034.
    declared, undeclared = p_values(72, subject="person"), p_values(24, categorical="person")
    assert declared[0] > 0.4 > undeclared[0] and declared[1] > 0.15


def test_a_real_difference_is_found_and_the_notes_say_how():
    one, other = people(15, 0), people(15, 1, 15)
    other["v2"] += 2 * other.v0
    found = gnc.compare(one, other, subject="person", n_permutations=19, n_jobs=1)
    assert found.p_value == 0.05 and found.notes[-1] == "Whole subjects were permuted."
    assert {*found.edges.iloc[0, :2]} == {"v0", "v2"} and not found.paired


def test_two_conditions_of_the_same_people_are_paired():
    table = people(25, 0, size=40)
    given = table.filter(like="v")[::2], table.filter(like="v")[1::2]
    shared = gnc.compare(*given, subject=table.person, n_permutations=19, n_jobs=1)
    apart = table.person[::2], table.person[1::2] + 100
    separate = gnc.compare(*given, subject=apart, n_permutations=19, n_jobs=1)
    errors = [
        each.edges.set_index(["source", "target"]).standard_error["v0", "v1"]
        for each in (shared, separate)
    ]
    assert shared.paired and "within the subject" in shared.notes[0] and errors[0] < errors[1] / 2


def test_subjects_as_a_covariate_draw_a_warning():
    with pytest.warns(gnc.DataWarning) as caught:
        gnc.compare(people(20, 0), people(20, 1, 20), categorical="person", n_permutations=1)
    assert "use subject='person', which permutes them whole" in str(caught[-1].message)


def test_series_are_permuted_in_blocks():
    one, other = (studies.series(300, 0.5)(np.random.default_rng(s))[0].iloc[:, 6:] for s in (0, 1))
    found = gnc.compare(one, other, time="t", n_permutations=19, n_jobs=1)
    assert "Blocks of consecutive rows" in found.notes[0] and found.edges.p_value.notna().all()


def test_a_column_that_varies_within_only_one_groups_subjects_is_left_out_of_both():
    one, other = people(12, 0), people(12, 1, 12)
    one, other = one.assign(dose=one.person % 2), other.assign(dose=other.v0[::-1].to_numpy())
    with pytest.warns(gnc.DataWarning, match="'dose' does not vary"):
        found = gnc.compare(one, other, subject="person", n_permutations=1)
    assert [fit.names for fit in found.fits] == [("v0", "v1", "v2")] * 2
