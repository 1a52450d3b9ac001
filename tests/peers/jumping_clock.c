// For LD_PRELOAD: each reading of the time of day is STEP seconds from the one before it.

#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    static _Atomic long readings;
    int outcome = syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)
        time->tv_sec += (readings++ % 1000 + 1) * STEP;
    return outcome;
}
