"""One known series, written in many forms at once, is read as itself or refused with its cause."""

import random
from datetime import datetime, timedelta

import numpy as np
import pytest

from ncs_testbed.errors import InputError

STEP = 0.1
MISSING = ["", '""', "nan", "NaN", "NA", "<NA>", "#N/A", "#NV", "null", "lost", "timeout", "Inf"]
# A header, a reply, a request with no reply, a summary, the first number, and an encoding.
UNIX = [
    (
        "PING edge (10.0.0.2) 56(84) bytes of data.",
        "64 bytes from edge (10.0.0.2): icmp_seq={n} ttl=64 time={ms} ms",
        [
            "",
            "no answer yet for icmp_seq={n}",
            "From 10.0.0.1 icmp_seq={n} Destination Unreachable",
        ],
        "\n--- edge ping statistics ---\n{sent} packets transmitted, {got} received, 9% packet "
        "loss, time 99ms\nrtt min/avg/max/mdev = 1.0/2.0/3.0/0.5 ms",
        1,
        "utf-8",
    ),
    (
        "PING 10.0.0.2 (10.0.0.2): 56 data bytes",
        "64 bytes from 10.0.0.2: seq={n} ttl=64 time={ms}.000 ms",
        [""],
        "^C\n--- 10.0.0.2 ping statistics ---\n{sent} packets transmitted, {got} packets received",
        0,
        "ascii",
    ),
    (
        "PING6(56=40+8+8 bytes) 2001:db8::7 --> 2001:db8:10:20:30::1",
        "16 bytes from 2001:db8:10:20:30::1, icmp_seq={n} hlim=64 time={ms}.000 ms",
        ["Request timeout for icmp_seq {n}", "ping6: sendmsg: No route to host"],
        "\n--- edge ping6 statistics ---\n{sent} packets transmitted, {got} packets received",
        0,
        "utf-8",
    ),
    (
        "PING 10.0.0.2 (10.0.0.2) 56 (84) datových bajtů.",
        "64 bajtů od 10.0.0.2: pořadí={n} TTL=64 čas={ms},0 ms",
        ["", "žádná odpověď pro pořadí={n}", "Od 10.0.0.1 pořadí={n} Cílový stroj není dostupný"],
        "\n--- Statistika pingů na 10.0.0.2 ---\n{sent} paketů odesláno, {got} přijato, 9% ztráta",
        1,
        "iso8859_2",
    ),
    (
        "ПІНГ 10.0.0.2 (10.0.0.2) 56(84) байтів даних.",
        "64 байтів з 10.0.0.2: icmp_seq={n} ttl=64 час={ms} мс",
        ["", "відповідь для icmp_seq={n} ще не отримано"],
        "\n--- Статистика пінгування 10.0.0.2 ---\nНадіслано {sent} пакетів, отримано {got}",
        1,
        "utf-8",
    ),
    (
        "PING 10.0.0.2 (10.0.0.2) 56(84) バイトのデータ",
        "64 バイト応答 送信元 10.0.0.2: icmp_seq={n} ttl=64 時間={ms}ミリ秒",
        ["", "icmp_seq={n} が未応答です"],
        "\n--- 10.0.0.2 ping 統計 ---\n送信パケット数 {sent}, 受信パケット数 {got}",
        1,
        "euc_jp",
    ),
]
WINDOWS = [
    (
        "\nPinging edge [10.0.0.2] with 32 bytes of data:",
        "Reply from 10.0.0.2: bytes=32 time={ms}ms TTL=64",
        ["Request timed out.", "General failure.", "PING: transmit failed. General failure."],
        "\nPing statistics for 10.0.0.2:\n    Packets: Sent = {sent}, Received = {got}, Lost = "
        "{lost} (9% loss),\nApproximate round trip times in milli-seconds:\n    Minimum = 1ms, "
        "Maximum = 3ms, Average = 2ms\nControl-C\n^C",
        None,
        "utf-16",
    ),
    (
        "\nPing wird ausgeführt für fe80::1%12 mit 32 Bytes Daten:",
        "Antwort von fe80::1%12: Zeit={ms}ms ",
        ["Zeitüberschreitung der Anforderung."],
        "\nPing-Statistik für fe80::1%12:\n    Pakete: Gesendet = {sent}, Empfangen = {got}, "
        "Verloren = {lost}\n    (9% Verlust),\nSTRG-C",
        None,
        "cp850",
    ),
    (
        "\nEnvoi d'une requête 'Ping'  10.0.0.2 avec 32 octets de données\xa0:",
        "Réponse de 10.0.0.2\xa0: octets=32 temps={ms} ms TTL=64",
        ["Délai d'attente de la demande dépassé."],
        "\nStatistiques Ping pour 10.0.0.2:\n    Paquets\xa0: envoyés = {sent}, reçus = {got}, "
        "perdus = {lost} (perte 9%),",
        None,
        "cp850",
    ),
    (
        "\nОбмен пакетами с 10.0.0.2 по с 32 байтами данных:",
        "Ответ от 10.0.0.2: число байт=32 время={ms}мс TTL=64",
        ["Превышен интервал ожидания для запроса."],
        "\nСтатистика Ping для 10.0.0.2:\n    Пакетов: отправлено = {sent}, получено = {got}, "
        "потеряно = {lost}\n    (9% потерь)",
        None,
        "cp866",
    ),
    (
        "\n10.0.0.2 に ping を送信しています 32 バイトのデータ:",
        "10.0.0.2 からの応答: バイト数 =32 時間 ={ms}ms TTL=64",
        ["要求がタイムアウトしました。"],
        "\n10.0.0.2 の ping 統計:\n    パケット数: 送信 = {sent}、受信 = {got}、"
        "損失 = {lost} (9% の損失)、",
        None,
        "cp932",
    ),
    (
        "\n正在 Ping 10.0.0.2 具有 32 字节的数据:",
        "来自 10.0.0.2 的回复: 字节=32 时间={ms}ms TTL=64",
        ["请求超时。"],
        "\n10.0.0.2 的 Ping 统计信息:\n    数据包: 已发送 = {sent}，已接收 = {got}，"
        "丢失 = {lost} (9% 丢失)，",
        None,
        "gbk",
    ),
]
PREFIXES = [
    "",
    "",
    "[{0:%Y-%m-%d %H:%M:%S.%f}] ",
    "{0:%H:%M:%S.%f} ",
    "{0:%b %d %H:%M:%S.%f} ",
    "{0:%a %b %d %H:%M:%S.%f} CEST {0:%Y}: ",
    "{0:%d.%m.%Y %H:%M:%S,%f} ",
    "{0:%m/%d/%Y %I:%M:%S.%f %p} - ",
    "{0:%Y-%m-%dT%H:%M:%S.%f}+02:00 ",
    "[{1:.6f}] ",
]
START = datetime(2025, 6, 15, 23, 59, 55)


def measurement(rng):
    """Whole milliseconds, None if lost. No form can show a loss at either end."""
    loss, burst, values = rng.choice([0, 0.05, 0.3]), rng.choice([1, 1, 3]), [11, 12, 13]
    for _ in range(rng.randrange(40, 160)):
        values += [None] * rng.randint(1, burst) * (rng.random() < loss) + [rng.randrange(5, 90)]
    return values


def as_ping(rng, runs):
    header, reply, failures, summary, first, encoding = rng.choice(UNIX + WINDOWS)
    prefix, failure = rng.choice(PREFIXES), rng.choice(failures)
    prompt = rng.choice(
        ["", "C:\\Users\\me>ping -n 99 edge" if first is None else "me@pi:~$ ping a"]
    )
    with_summary, lines, seconds = rng.random() < 0.7, [], 0.0

    def write(text, late=0.0):
        at = seconds + late
        front = prefix.format(START + timedelta(seconds=at), 1.75e9 + at)
        lines.extend(front + line for line in text.split("\n"))

    for run in runs:
        lines.append(prompt)
        write(header)
        for at, ms in enumerate(run):
            text = (failure if ms is None else reply).format(n=at + (first or 0), ms=ms)
            if text:
                write(
                    text, (ms or 50) / 1e3 if first is not None or ms is None else 0.03 + ms / 1e5
                )
            seconds += STEP
        lost = run.count(None)
        if with_summary:
            write(summary.format(sent=len(run), got=len(run) - lost, lost=lost))
        seconds += 30
    keys = {"time_column": False} if first is None else {}
    return rng.choice(["\n", "\r\n"]).join([*lines, ""]).encode(encoding), keys


def as_table(rng, runs):
    delimiter = rng.choice(",,;\t")
    mark = "." if delimiter == "," else rng.choice(".,")
    unit, scale = rng.choice([("ms", 1), ("s", 1e-3), ("us", 1e3)])
    counter = rng.choice([None, "seq", "tx_seq_num", "Paket", "msgCnt", "k", "frame #", "xyz"])
    size = rng.choice([2**32, 2**32, 2**16, 4096, 1000, 256, 128, 100, 64, 16])
    low, clock = (
        rng.choice([0, 1]),
        rng.choice([None, None, "s", "ms", "epoch", "day", "iso", "bare"]),
    )
    missing = rng.choice(MISSING) if rng.random() < 0.5 or not (counter or clock) else None
    rows_numbered, extra = rng.random() < 0.2, rng.random() < 0.5
    again, time_restarts = rng.choice(["", "", "header", "title"]), rng.random() < 0.5
    clocks = {
        "s": ("time (s)", lambda at: f"{at:.3f}".replace(".", mark)),
        "ms": ("Uptime [ms]", lambda at: f"{5000 + 1e3 * at:.0f}"),
        "epoch": ("timestamp", lambda at: f"{1.75e12 + 1e3 * at:.0f}"),
        "day": ("Uhrzeit", lambda at: f"{START + timedelta(seconds=at):%H:%M:%S.%f}"),
        "iso": ("when", lambda at: f"{START + timedelta(seconds=at):%Y-%m-%d %H:%M:%S.%f}"),
        "bare": ("time", lambda at: f"{at:.1f}".replace(".", mark)),
    }
    used = [rows_numbered, clock, counter, True, extra]

    def row(*cells):
        return delimiter.join(str(cell) for cell, use in zip(cells, used, strict=True) if use)

    delay = rng.choice(["delay ({})", "latency_{}", "RTT [{}]"]).format(unit)
    header = row("", clock and clocks[clock][0], counter, delay, "rssi")
    lines, seconds, written = (
        [*rng.choice([[], ["# made by a logger"], ["Lab B", ""]]), header],
        0,
        0,
    )
    for index, run in enumerate(runs):
        if index:
            lines += {"": [], "header": [header], "title": ["", "Run 2"]}[again]
            seconds = 0 if time_restarts else seconds + 300
        start = 0 if index or rng.random() < 0.5 or size > 2**16 else size - rng.randrange(5, 15)
        for at, ms in enumerate(run):
            if ms is not None or missing is not None:
                value = missing if ms is None else f"{ms * scale:g}".replace(".", mark)
                time = clock and clocks[clock][1](seconds)
                lines.append(
                    row(written, time, low + (start + at) % size, value, -rng.randrange(60, 64))
                )
                written += 1
            seconds += STEP
    if not (rows_numbered or clock or counter):
        lines += rng.choice([[], ["End of log"]])
    else:
        width = len(header.split(delimiter))
        lines += rng.choice([[], [], ["", delimiter.join(["Total", *["1320"] * (width - 1)])]])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"])
    return rng.choice(["\n", "\r\n"]).join([*lines, ""]).encode(encoding), {}


@pytest.mark.parametrize(("write", "least_read"), [(as_ping, 1), (as_table, 0.75)])
def test_a_series_is_read_as_itself_or_refused(read, write, least_read, seeds=range(150)):
    accepted = 0
    for seed in seeds:
        rng = random.Random(seed)
        runs = [measurement(rng) for _ in range(rng.choice([1, 1, 2]))]
        series = np.array([value for run in runs for value in run], dtype=float)
        text, keys = write(rng, runs)
        try:
            got = read(text, period=STEP, **keys)
        except InputError as error:
            assert "give `" in str(error), f"seed {seed}: no key is named"
            continue
        if "verdicts and margins try both" in got.said:
            continue
        accepted += 1
        np.testing.assert_allclose(1e3 * got.values, series, err_msg=f"seed {seed}")
        assert (got.reading.messages, got.reading.lost) == (series.size, np.isnan(series).sum())
    assert accepted >= least_read * len(seeds)
