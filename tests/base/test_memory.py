"""What counts as available inside a container or a batch job."""

import pytest

from gnc_cvx.base import memory

V2 = ("0::/slurm/job_7/step_0", "", "memory.max", "memory.current", "inactive_file", "max")
V1 = (
    "5:cpu:/elsewhere\n4:memory:/slurm/job_7/step_0",
    "memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    "total_inactive_file",
    str(2**63),
)


@pytest.mark.parametrize("layout", [V1, V2])
def test_a_limit_some_levels_up_counts_less_what_is_in_use(tmp_path, monkeypatch, layout):
    own, folder, limit, usage, cached, unlimited = layout
    (tmp_path / "own").write_text(own + "\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    for level, most in (("slurm/job_7", "900000"), ("slurm/job_7/step_0", unlimited)):
        (group := tmp_path / folder / level).mkdir(parents=True)
        (group / limit).write_text(most + "\n")
        (group / usage).write_text("500000\n")
        (group / "memory.stat").write_text(f"anon 400000\n{cached} 100000\n")
    assert memory.available() == 900_000 - 400_000
