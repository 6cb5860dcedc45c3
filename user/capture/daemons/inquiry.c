#include "capture/daemons/inquiry.h"

#include "base/nanos.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

bool inquiry_await(const struct inquiry *inquiry, int fd)
{
    struct pollfd waits[] = {{fd, POLLIN, 0}, {inquiry->cancel_fd, POLLIN, 0}};
    int ready;

    do {
        int64_t left_ns = inquiry->deadline_ns - time_now(CLOCK_MONOTONIC);

        if (left_ns < 0)
            return false;
        ready = poll(waits, 2, (int)(left_ns / MILLISECOND) + 1);
    } while (ready < 0 && errno == EINTR);
    return ready > 0 && !waits[1].revents;
}

static bool spawn(const char *const *words, int out, pid_t *pid)
{
    posix_spawn_file_actions_t files;

    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_adddup2(&files, out, STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addopen(&files, STDERR_FILENO, "/dev/null", O_WRONLY, 0);

    int failure = posix_spawnp(pid, words[0], &files, NULL, (char *const *)words, environ);

    posix_spawn_file_actions_destroy(&files);
    return !failure;
}

void inquiry_run(const struct inquiry *inquiry, const char *const *words, struct answer *answer)
{
    size_t length = 0;
    ssize_t size = -1;
    int ends[2];
    pid_t pid;

    answer->text[0] = '\0';
    if (pipe2(ends, O_CLOEXEC))
        return;

    bool started = spawn(words, ends[1], &pid);

    close(ends[1]);
    if (started) {
        while (inquiry_await(inquiry, ends[0]) &&
               (size = read(ends[0], answer->text + length, sizeof(answer->text) - 1 - length)) > 0)
            length += size;
        answer->text[size ? 0 : length] = '\0';
        kill(pid, SIGKILL);
        waitpid(pid, NULL, 0);
    }
    close(ends[0]);
}
