/* Preloaded into a program. Its wall clock is off by the seconds in the file ./clock-error. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    int result = (int)syscall(SYS_clock_gettime, clock, now);
    int file = clock == CLOCK_REALTIME ? open("clock-error", O_RDONLY | O_CLOEXEC) : -1;
    char text[24] = "";
    if (file >= 0) {
        if (read(file, text, sizeof text - 1) > 0) {
            now->tv_sec += strtol(text, NULL, 10);
        }
        close(file);
    }
    return result;
}
