"""The local stack's own tokens. Run as a program, to keep the database's libraries out of the supervisor."""

import sys
from collections.abc import Iterable
from contextlib import closing
from typing import cast

from credid.pipeline.errors import CredIDError
from credid.pipeline.runtime.home import Home, write_private
from credid.pipeline.runtime.settings import load_settings
from credid.ttp import api
from credid.ttp.authority import Authority
from credid.ttp.registry import credentials
from credid.ttp.storage.database import Lock


def save_tokens(home: Home, roles: Iterable[api.Role]) -> None:
    with closing(Authority(home, load_settings(home)).database) as database:
        for role in roles:
            with database.write(Lock.REGISTRY) as connection:
                secret = credentials.issue(connection, role, "local").token
            write_private(home.token_file(role), secret + "\n")


if __name__ == "__main__":
    try:
        save_tokens(Home(sys.argv[1]), cast(list[api.Role], sys.argv[2:]))
    except CredIDError as error:
        sys.exit(str(error))
