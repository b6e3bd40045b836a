import asyncio

import pytest

from bridge.sim.modbus import ModbusLine
from bridge.sim.modbus.framing import crc
from tests.support.waiting import until


def rtu(text):
    body = bytes.fromhex(text)
    return body + crc(body)


IDENTIFY, IDENTITY = rtu("01 03 02 00 00 01"), rtu("01 03 02 08 90")
RUN = rtu("01 06 1B B2 04 7F")
# Drive 2 answers this after any reply that was due, which proves that there was none.
PING = rtu("02 08 00 00 12 34")
TCP_IDENTIFY = bytes.fromhex("AB CD 00 00 00 06 01 03 02 00 00 01")
TCP_IDENTITY = bytes.fromhex("AB CD 00 00 00 05 01 03 02 08 90")


class Master(asyncio.Transport):
    def __init__(self, protocol):
        super().__init__()
        self.frames, self.times, self.closed = [], [], False
        self.send = protocol.data_received
        protocol.connection_made(self)

    def write(self, data):
        self.frames.append(data)
        self.times.append(asyncio.get_running_loop().time())

    def close(self):
        self.closed = True

    async def heard(self, count=1):
        await until(lambda: len(self.frames) >= count)
        return self.frames


@pytest.fixture
def line(drive, make_drive):
    return ModbusLine({1: drive, 2: make_drive()})


@pytest.fixture
async def master(line):
    return Master(line.rtu_protocol())


@pytest.fixture
async def tcp_master(line):
    return Master(line.tcp_protocol())


def test_the_crc_gives_the_standard_check_value():
    assert crc(b"123456789") == bytes.fromhex("37 4B")


async def test_a_request_that_comes_a_byte_at_a_time_is_answered(master):
    for byte in rtu("01 10 1B B2 00 01 02 04 7F"):
        master.send(bytes([byte]))
    assert await master.heard() == [rtu("01 10 1B B2 00 01")]


async def test_an_empty_address_gets_no_answer(master):
    master.send(rtu("09 07") + PING)
    assert await master.heard() == [PING]


async def test_a_damaged_request_is_counted_and_not_obeyed(master, drive):
    master.send(RUN[:-1] + bytes([RUN[-1] ^ 1]))
    master.send(rtu("01 08 00 0C 00 00"))
    assert await master.heard() == [rtu("01 08 00 0C 00 01")]
    assert not drive.running


async def test_a_request_of_unknown_length_ends_at_a_silence(master, drive):
    master.send(rtu("01 2B 0E 01 00"))
    await until(lambda: drive.requests)
    master.send(rtu("01 07"))
    assert await master.heard() == [rtu("01 07 01")]


async def test_a_broadcast_write_reaches_every_drive_and_a_read_none(master, line, drive):
    master.send(rtu("00 06 1B B2 04 7F") + rtu("00 03 02 00 00 01") + PING)
    assert await master.heard() == [PING]
    assert [each.running for each in line.devices.values()] == [True, True]
    assert drive.requests == 1


@pytest.mark.parametrize(("fault", "acts"), [("silent", False), ("mute", True)])
async def test_neither_silent_nor_mute_answers_but_mute_acts(master, line, drive, fault, acts):
    setattr(line.faults[1], fault, True)
    master.send(RUN + PING)
    assert await master.heard() == [PING]
    assert drive.running is acts


async def test_a_cut_line_carries_nothing_until_it_is_mended(master, line, drive):
    line.cut = True
    master.send(RUN)
    line.cut = False
    master.send(PING)
    assert await master.heard() == [PING]
    assert not drive.running


async def test_one_late_reply_is_overtaken_by_the_next(master, line):
    line.faults[1].delay_next = 0.3
    master.send(RUN + IDENTIFY)
    assert await master.heard(2) == [IDENTITY, RUN]


async def test_a_device_can_be_made_to_answer_in_order(master, line):
    line.in_order, line.faults[1].delay_next = True, 0.3
    master.send(RUN + IDENTIFY)
    assert await master.heard(2) == [RUN, IDENTITY]


async def test_only_the_given_number_of_replies_are_corrupt(master, line):
    line.faults[1].corrupt_next = 2
    for count in (1, 2, 3):
        master.send(IDENTIFY)
        await master.heard(count)
    assert [frame == IDENTITY for frame in master.frames] == [False, False, True]
    assert {frame[:-2] for frame in master.frames} == {IDENTITY[:-2]}


async def test_an_echoing_line_returns_the_request_before_the_reply(drive):
    master = Master(ModbusLine({1: drive}, echo=True).rtu_protocol())
    master.send(IDENTIFY)
    assert await master.heard(2) == [IDENTIFY, IDENTITY]


async def test_a_reply_waits_for_the_reply_delay(drive):
    master = Master(ModbusLine({1: drive}, reply_delay=0.1).rtu_protocol())
    sent = asyncio.get_running_loop().time()
    master.send(IDENTIFY)
    await master.heard()
    assert master.times[0] - sent > 0.08


def test_a_baud_rate_adds_both_frames_and_a_request_waits_for_the_gap_after_a_reply(drive):
    line = ModbusLine({1: drive}, baud=9600, reply_delay=0.005)
    exchange, gap = (8 + 3.5 + 7) * 11 / 9600 + 0.005, 3.5 * 11 / 9600
    delays = [line.exchange(1, IDENTIFY[1:-2], now).delay for now in (0, 0, 1)]
    assert delays == pytest.approx([exchange, exchange + gap + exchange, exchange])


async def test_tcp_requests_may_be_split_or_joined(tcp_master):
    tcp_master.send(TCP_IDENTIFY + TCP_IDENTIFY[:9])
    tcp_master.send(TCP_IDENTIFY[9:])
    assert await tcp_master.heard(2) == [TCP_IDENTITY, TCP_IDENTITY]


async def test_a_gateway_exception_stands_in_for_the_drive(tcp_master, line, drive):
    line.faults[1].gateway_exception = 0x0B
    tcp_master.send(TCP_IDENTIFY)
    assert await tcp_master.heard() == [bytes.fromhex("AB CD 00 00 00 03 01 83 0B")]
    assert drive.requests == 0


async def test_over_tcp_a_corrupt_reply_is_lost(tcp_master, line):
    line.faults[1].corrupt_next = 1
    tcp_master.send(b"\x00\x01" + TCP_IDENTIFY[2:] + TCP_IDENTIFY)
    assert await tcp_master.heard() == [TCP_IDENTITY]


async def test_a_tcp_client_that_sends_rtu_is_dropped(tcp_master):
    tcp_master.send(IDENTIFY)
    assert tcp_master.closed
