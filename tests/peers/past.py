"""Writes a made-up past into a new database, from the documented layouts alone."""

import contextlib
import datetime as dt
import math
import random
import sqlite3
import struct

from harness import meter, source

START = round(dt.datetime(2026, 3, 1, tzinfo=dt.UTC).timestamp()) // 60
TAPPED, HAS_PPL, HAS_USED_PLR = 2, 1 << 4, 1 << 6
COLUMNS = "meter, kind, sequence, start, end, flags, configs, gas_mass, measured_time, gap_time, " + (
    "gas_standard, liquid_mass, apparent_mass, apparent_standard, flow_time, uncertain_time, "
    "dp, pressure, temperature, temperature_time, loading, loading_time"
)


def entry(meter_id, minute, noise):
    """A whole minute of a noisy well with a third tap."""
    root_dp, plr = math.sqrt(50e3 + 5e3 * math.sin(minute / 97)), 0.65 + noise.gauss(0, 0.001)
    pressure, temperature = 18e5 + noise.gauss(0, 2e3), 303 + 4 * math.sin(minute / 229)
    part = struct.pack("<BfHffffH", TAPPED | HAS_PPL | HAS_USED_PLR, root_dp, 10, pressure, temperature, plr, plr, 100)
    return struct.pack("<H", meter_id % 8 << 13 | len(part)) + part


def record(meter_id, kind, number, hours, is_gap):
    """Its gas is 1 kg an hour, so that a recalculation revises it."""
    start, seconds = (START + 60 * hours * number) * 60_000, 3600 * hours
    amounts = [0, 0, seconds] if is_gap else [hours, seconds, 0]
    return [meter_id, kind, number, start, start + 1000 * seconds, "", "", *amounts, *[0] * 12]


async def plant_past(site, meters, hours, without_inputs=(), gaps=(), more=""):
    body = source("opc.tcp://127.0.0.1:1") + "".join(meter(f"W{number}", more) for number in range(meters))
    await (await site.run(body)).stop()
    ids, noise = range(1, meters + 1), random.Random(1)
    with contextlib.closing(sqlite3.connect(site.state / "wetgas.db")) as database, database:
        insert = f"INSERT OR IGNORE INTO records ({COLUMNS}) VALUES ({', '.join('?' * 22)})"
        for hour in range(hours):
            database.executemany(insert, [record(one, "hourly", hour, 1, hour in gaps) for one in ids])
            if hour in gaps or hour in without_inputs:
                continue
            for minute in range(START + 60 * hour, START + 60 * hour + 60):
                for bundle in range(meters // 8 + 1):
                    entries = b"".join(entry(one, minute, noise) for one in ids if one // 8 == bundle)
                    database.execute("INSERT INTO inputs VALUES (?, ?)", [minute << 16 | bundle, entries])
        for day in range(hours // 24):
            database.executemany(insert, [record(one, "daily", day, 24, False) for one in ids])
