from edgebasin.cloudlet.stages import processes
from edgebasin.cloudlet.stages.shared_process import SharedProcess


def test_a_long_log_keeps_its_newest_part_in_a_second_file(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "_MAX_LOG", 4)
    stage = SharedProcess(processes.Site("10.0.0.9", {}, tmp_path))
    (log := tmp_path / "all.built-ins.log").write_text("0123456789")
    stage.trim_log()
    assert (log.read_text(), log.with_suffix(".log.1").read_text()) == ("", "6789")
