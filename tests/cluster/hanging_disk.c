/*
 * Preloaded into a server. While a file named hang-log, hang-volumes or hang-archive exists in its
 * directory, syncs of the log, reads, writes and growth of the volumes, or writes to a directory
 * named archive do not return.
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static void hang(int descriptor, const char *suffix, const char *switch_file)
{
    char link[40];
    char path[256] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    while (access(switch_file, F_OK) == 0 && readlink(link, path, sizeof path - 1) > 0 &&
           strstr(path, suffix)) {
        usleep(10000);
    }
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
int fdatasync(int descriptor)
{
    hang(descriptor, ".log", "hang-log");
    return (int)syscall(SYS_fdatasync, descriptor);
}

ssize_t pread64(int descriptor, void *data, size_t size, off64_t offset)
{
    hang(descriptor, ".vol", "hang-volumes");
    return syscall(SYS_pread64, descriptor, data, size, offset);
}

ssize_t pwrite64(int descriptor, const void *data, size_t size, off64_t offset)
{
    hang(descriptor, ".vol", "hang-volumes");
    hang(descriptor, "/archive/", "hang-archive");
    return syscall(SYS_pwrite64, descriptor, data, size, offset);
}

int posix_fallocate64(int descriptor, off64_t offset, off64_t size)
{
    hang(descriptor, ".vol", "hang-volumes");
    return syscall(SYS_fallocate, descriptor, 0, offset, size) == 0 ? 0 : errno;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
