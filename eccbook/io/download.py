"""Download over one connection to each server, and try again when a failure may pass."""

import time
from contextlib import suppress

import requests
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

TIMEOUT = 30  # s of silence
WAITS = (0.5, 1, 2, 4, 8)  # s before each further try, unless the server asks for more
LONGEST_WAIT = 60  # s
TOO_MANY_REQUESTS = 429
# urllib3 can retry by itself, but not a connection that breaks in the middle of a file.
BROKEN = (requests.ConnectionError, requests.Timeout, requests.exceptions.ChunkedEncodingError)


class Downloader(requests.Session):
    def download(self, address: str) -> bytes:
        """The whole file. Raises `OSError`, as all the errors of `requests` are."""
        for wait in WAITS:
            try:
                return self._content(address)
            except BROKEN:
                time.sleep(wait)
            except requests.HTTPError as refusal:
                response = refusal.response
                if response is None or not _is_busy(response):
                    raise
                time.sleep(min(max(wait, _wait_asked(response)), LONGEST_WAIT))
        return self._content(address)

    def _content(self, address: str) -> bytes:
        response = self.get(address, timeout=TIMEOUT)
        response.raise_for_status()
        return response.content


def _is_busy(response: requests.Response) -> bool:
    return response.status_code == TOO_MANY_REQUESTS or response.status_code >= 500


def _wait_asked(response: requests.Response) -> float:
    """Retry-After is a number of seconds, or a date."""
    with suppress(InvalidHeader, ValueError, OverflowError):
        return Retry().parse_retry_after(response.headers.get("Retry-After", "0"))
    return 0
