/*
 * Preloaded into a server. In its directory, `spoiled` is a hard link to a file, and `spoiled-at` a
 * symbolic link whose text is an offset. Reads of that byte give EIO until it has been written.
 */
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool touches_spoiled(int descriptor, size_t size, off64_t offset)
{
    char text[32] = "";
    struct stat spoiled;
    struct stat file;
    if (readlink("spoiled-at", text, sizeof text - 1) <= 0 || stat("spoiled", &spoiled) != 0 ||
        fstat(descriptor, &file) != 0 || file.st_ino != spoiled.st_ino) {
        return false;
    }
    off64_t at = strtoll(text, NULL, 10);
    return at >= offset && at < offset + (off64_t)size;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
ssize_t pread64(int descriptor, void *data, size_t size, off64_t offset)
{
    if (touches_spoiled(descriptor, size, offset)) {
        errno = EIO;
        return -1;
    }
    return syscall(SYS_pread64, descriptor, data, size, offset);
}

ssize_t pwrite64(int descriptor, const void *data, size_t size, off64_t offset)
{
    if (touches_spoiled(descriptor, size, offset)) {
        unlink("spoiled-at");
    }
    return syscall(SYS_pwrite64, descriptor, data, size, offset);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
