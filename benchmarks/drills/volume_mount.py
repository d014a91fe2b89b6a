"""Mounts a folder with a Databricks Volume's limits: python volume_mount.py FOLDER MOUNT

There are no links, appends or random writes. Each refusal is printed.
"""

import errno
import os
import sys

from fuse import FUSE, FuseOSError, Operations


def refuse(what: str, path: str, code: int = errno.EOPNOTSUPP) -> None:
    print("refused", what, path, flush=True)
    raise FuseOSError(code)


class Volume(Operations):
    def __init__(self, root: str) -> None:
        self.root = root

    def getattr(self, path, handle=None):
        found = os.lstat(self.root + path)
        names = ("st_atime", "st_ctime", "st_gid", "st_mode", "st_mtime", "st_nlink", "st_size", "st_uid")
        return {name: getattr(found, name) for name in names}

    def readdir(self, path, handle):
        return [".", "..", *os.listdir(self.root + path)]

    def mkdir(self, path, mode):
        os.mkdir(self.root + path)

    def rmdir(self, path):
        os.rmdir(self.root + path)

    def unlink(self, path):
        os.unlink(self.root + path)

    def rename(self, old, new):
        os.rename(self.root + old, self.root + new)

    def chmod(self, path, mode):
        """Accepted and ignored, as on a Volume."""

    def link(self, path, source):
        refuse("hard link", path, errno.ENOSYS)

    def symlink(self, path, source):
        refuse("symbolic", path, errno.ENOSYS)

    def create(self, path, mode, info=None):
        return os.open(self.root + path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)

    def open(self, path, flags):
        if flags & (os.O_WRONLY | os.O_RDWR) and not flags & os.O_TRUNC and os.path.getsize(self.root + path):
            refuse("append", path)
        return os.open(self.root + path, flags)

    def truncate(self, path, length, handle=None):
        if length:
            refuse("truncation", path)
        os.truncate(self.root + path, 0)

    def read(self, path, size, offset, handle):
        return os.pread(handle, size, offset)

    def write(self, path, content, offset, handle):
        if offset != os.fstat(handle).st_size:
            refuse("random write", path)
        return os.pwrite(handle, content, offset)

    def release(self, path, handle):
        os.close(handle)


if __name__ == "__main__":
    FUSE(Volume(sys.argv[1]), sys.argv[2], foreground=True, big_writes=True, atomic_o_trunc=True, hard_remove=True)
