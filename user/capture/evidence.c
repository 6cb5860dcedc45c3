#include "capture/evidence.h"

#include "base/nanos.h"

#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#define SAMPLE_PERIOD_NS (5 * SECOND)
#define PATIENCE_NS      (2 * SECOND)

/* The kernel's maximum error stops growing here, and it then calls itself unsynchronised. */
#define UNSYNCHRONISED_NS (16 * SECOND)

/* The fields of `chronyc -c tracking` that matter. */
enum {
    FIELD_OFFSET = 4,
    FIELD_ROOT_DELAY = 10,
    FIELD_ROOT_DISPERSION = 11,
    FIELD_LEAP_STATUS = 13,
    FIELD_COUNT
};

static bool seconds_of(const char *field, double *seconds)
{
    char *end;

    *seconds = fabs(strtod(field, &end));
    return end != field && *end == ',' && *seconds < 1e9;
}

static bool starts_with(const char *text, const char *start)
{
    return !strncmp(text, start, strlen(start));
}

bool evidence_from_chrony(const char *answer, struct clock_sample *sample)
{
    const char *fields[FIELD_COUNT] = {answer};
    double offset, delay, dispersion;

    for (size_t i = 1; i < FIELD_COUNT; i++) {
        const char *comma = strchr(fields[i - 1], ',');

        if (!comma)
            return false;
        fields[i] = comma + 1;
    }
    if (!seconds_of(fields[FIELD_OFFSET], &offset) || !seconds_of(fields[FIELD_ROOT_DELAY], &delay) ||
        !seconds_of(fields[FIELD_ROOT_DISPERSION], &dispersion))
        return false;

    const char *leap = fields[FIELD_LEAP_STATUS];
    bool synchronised =
        starts_with(leap, "Normal") || starts_with(leap, "Insert") || starts_with(leap, "Delete");

    sample->evidence = synchronised ? CLOCK_EVIDENCE_CHRONY : CLOCK_EVIDENCE_NONE;
    sample->error_ns = synchronised ? llround((offset + dispersion + delay / 2) * (double)SECOND) : 0;
    return true;
}

void evidence_from_adjtimex(const struct timex *timex, int state, struct clock_sample *sample)
{
    /* The daemon's `maxerror` is the root dispersion and half the root delay, without the offset. */
    int64_t most_ns = timex->maxerror * MICROSECOND;
    int64_t offset_ns = labs(timex->offset) * (timex->status & STA_NANO ? 1 : MICROSECOND);
    bool synchronised =
        state >= 0 && state != TIME_ERROR && !(timex->status & STA_UNSYNC) && most_ns < UNSYNCHRONISED_NS;

    sample->evidence = synchronised ? CLOCK_EVIDENCE_ADJTIMEX : CLOCK_EVIDENCE_NONE;
    sample->error_ns = synchronised ? most_ns + offset_ns : 0;
}

static void start_chronyc(struct evidence *evidence)
{
    static char *const words[] = {"chronyc", "-c", "tracking", NULL};
    posix_spawn_file_actions_t files;
    int ends[2];

    evidence->length = 0;
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK))
        return;
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_adddup2(&files, ends[1], STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addopen(&files, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    if (posix_spawnp(&evidence->chronyc, words[0], &files, NULL, words, environ)) {
        evidence->chronyc = 0;
        close(ends[0]);
    }
    evidence->fd = ends[0];
    posix_spawn_file_actions_destroy(&files);
    close(ends[1]);
}

/* True once there will be no more of the answer. */
static bool read_answer(struct evidence *evidence)
{
    ssize_t size;

    while ((size = read(evidence->fd, evidence->answer + evidence->length,
                        sizeof(evidence->answer) - 1 - evidence->length)) > 0)
        evidence->length += size;
    return !size || errno != EAGAIN;
}

bool evidence_poll(struct evidence *evidence, struct clock_sample *sample)
{
    int64_t now_ns = time_now(CLOCK_MONOTONIC);
    struct timex timex = {0};

    if (!evidence->chronyc) {
        if (now_ns < evidence->due_ns)
            return false;
        evidence->due_ns = now_ns + SAMPLE_PERIOD_NS;
        evidence->deadline_ns = now_ns + PATIENCE_NS;
        start_chronyc(evidence);
    }
    if (evidence->chronyc && !read_answer(evidence) && now_ns < evidence->deadline_ns)
        return false;
    evidence_free(evidence);
    evidence->answer[evidence->length] = '\0';
    if (!evidence_from_chrony(evidence->answer, sample))
        evidence_from_adjtimex(&timex, adjtimex(&timex), sample);
    return true;
}

void evidence_take(struct evidence *evidence, struct clock_sample *sample)
{
    evidence->due_ns = 0;
    while (!evidence_poll(evidence, sample))
        poll(&(struct pollfd){evidence->fd, POLLIN, 0}, 1, 10);
}

void evidence_free(struct evidence *evidence)
{
    if (!evidence->chronyc)
        return;
    kill(evidence->chronyc, SIGKILL);
    waitpid(evidence->chronyc, NULL, 0);
    close(evidence->fd);
    evidence->chronyc = 0;
}
