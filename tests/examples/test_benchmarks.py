from loadtest import client_overhead, redis_reads


def cells(capsys):
    return [line.split("|")[2:-1] for line in capsys.readouterr().out.splitlines()[2:]]


def test_every_policy_of_the_redis_benchmark_reads_the_right_values(capsys):
    redis_reads.main(["--multigets", "5", "--scenario", "slow primary, small values"])
    percentiles = [[float(figure) for figure in cell.split("/")] for [cell] in cells(capsys)]
    assert len(percentiles) == 10
    assert all(0 < p50 <= p99 for p50, p99 in percentiles)


def test_every_transport_of_the_overhead_benchmark_is_answered(capsys, monkeypatch):
    monkeypatch.setattr(client_overhead, "ROUNDS", 1)
    client_overhead.main()
    assert [float(wall) > 0 for wall, _ in cells(capsys)] == [True] * 5
