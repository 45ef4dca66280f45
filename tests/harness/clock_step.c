/* Preloaded, this sets one process's time of day, and leaves the machine's alone.
 *
 * The symbolic link $CLOCK_STEP points to a number of seconds, which is added to the date. The
 * allocator reads the clock, so this may not allocate, which rules out libfaketime.
 */

#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *now) {
    char seconds[32] = "";
    int status = syscall(SYS_clock_gettime, clock, now);
    if (clock == CLOCK_REALTIME && readlink(getenv("CLOCK_STEP"), seconds, sizeof seconds - 1) > 0)
        now->tv_sec += atol(seconds);
    return status;
}
