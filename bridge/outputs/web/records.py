"""The routes for recorded data: recent readings and trips."""

import asyncio

from aiohttp import web

from bridge.host.api import Plant
from bridge.model.recordings import NoRecording, Recording, csv_lines
from bridge.model.slices import computed, gathered
from bridge.outputs.web import trip_forms
from bridge.outputs.web.auth import Authenticator
from bridge.outputs.web.queries import zone_in
from bridge.outputs.web.replies import (
    MAX_LIMIT,
    ApiError,
    csv_reply,
    drive_in,
    limit_in,
    list_reply,
    reply,
)


class Records:
    def __init__(self, plant: Plant, auth: Authenticator) -> None:
        self._plant = plant
        self._auth = auth
        # Each thread at work slows the event loop, and a disk that hangs would take them all.
        self._one_at_a_time = asyncio.Lock()
        self._one_trend_at_a_time = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/drives/{drive}/recent", self._recent),
            web.get("/api/trips", self._trips),
            web.get("/api/trips/{drive}/{number:[0-9]{1,15}}", self._trip),
            web.get("/api/trips/{drive}/{number:[0-9]{1,15}}.csv", self._trip_as_csv),
        ]

    async def _recent(self, request: web.Request) -> web.Response:
        await self._auth.viewer(request)
        async with self._one_trend_at_a_time:
            drive = drive_in(request, self._plant)
            unpack, poll = drive.recent_later(), drive.settings.poll
            return reply(await computed(lambda: trip_forms.recent_json(unpack(), poll)))

    async def _trips(self, request: web.Request) -> web.Response:
        caller, limit = await self._auth.viewer(request, by_area=True), limit_in(request)
        async with self._one_at_a_time:
            most = MAX_LIMIT if caller.reach.hides else limit
            trips = await self._plant.trips.latest(request.query.get("drive"), most)
        trips = [trip for trip in trips if self._auth.sees(caller, trip.drive)][:limit]
        return await list_reply("trips", trips, lambda trip: trip.model_dump(mode="json"))

    async def _trip(self, request: web.Request) -> web.Response:
        await self._auth.viewer(request)
        async with self._one_at_a_time:
            recording = await self._recording(request)
            trips = await self._plant.trips.latest(recording.drive, trip_forms.MOST_COMPARED)
            return reply(await computed(trip_forms.recording_json, recording, trips))

    async def _trip_as_csv(self, request: web.Request) -> web.Response:
        await self._auth.viewer(request)
        zone = zone_in(request)
        async with self._one_at_a_time:
            recording = await self._recording(request)
            text = "".join(await gathered(csv_lines(recording, zone)))
        return csv_reply(text.encode(), f"{recording.drive}-trip-{recording.number}.csv")

    async def _recording(self, request: web.Request) -> Recording:
        drive, number = request.match_info["drive"], int(request.match_info["number"])
        try:
            return await self._plant.trips.load(drive, number)
        except NoRecording as error:
            raise ApiError(404, "unknown_trip", str(error)) from None
