"""Lists and their cursors, which have the same form as those of the storage: a sort key in JSON."""

import base64
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Generic, Literal, TypedDict, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field, TypeAdapter
from pydantic_core import to_json

from ...quality.errors import UsageError
from ...storage.results import Page

DEFAULT_LIMIT = 1000
MAX_LIMIT = 10_000

Item = TypeVar("Item")
Key = TypeVar("Key")

Limit = Annotated[int, Query(ge=1, le=MAX_LIMIT, description="The most items in one reply.")]
Cursor = Annotated[str | None, Query(max_length=4096, description="`next` of the previous reply.")]


class _StoredPage(TypedDict):
    """As the storage's paged queries take it."""

    limit: int
    after: str | None
    newest_first: bool


async def _stored_page(
    order: Annotated[Literal["oldest", "newest"], Query(description="Which come first.")] = "oldest",
    limit: Limit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> _StoredPage:
    return {"limit": limit, "after": cursor or None, "newest_first": order == "newest"}


StoredPage = Annotated[_StoredPage, Depends(_stored_page)]


class Listing(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Pass it as `cursor`, with the same other parameters, for more.")


def whole(items: Sequence[Item]) -> Listing[Item]:
    return Listing(items=list(items), next=None)


def listed(page: Page[Item]) -> Listing[Item]:
    return Listing(items=page.items, next=page.next)


def page_of(items: Sequence[Item], limit: int, key: Callable[[Item], Any]) -> Listing[Item]:
    """The first `limit` items. Fetch one more than that, so that the last page is known to be the last."""
    if len(items) <= limit:
        return whole(items)
    cursor = base64.urlsafe_b64encode(to_json(key(items[limit - 1]))).decode()
    return Listing(items=list(items[:limit]), next=cursor)


def read_cursor(cursor: str | None, shape: type[Key]) -> Key | None:
    """The key of the last item that the client has."""
    if not cursor:
        return None
    try:
        return TypeAdapter(shape).validate_json(base64.urlsafe_b64decode(cursor))
    except ValueError:
        raise UsageError("cursor: pass the `next` of a reply from this route, unchanged") from None
