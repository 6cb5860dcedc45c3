/* The demo runs this same program with the commands that it shows, so what it prints is what a user gets. */
#include "cli/commands.h"
#include "cli/say.h"
#include "sim/cluster.h"

#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#define PREDICATE  "count(holding) >= 2"
#define EPSILON    "100ms"
#define WORDS(...) ((const char *const[]){"hlctrace", __VA_ARGS__, NULL})

struct demo {
    char folder[PATH_MAX];
    bool simulated;
};

static const char *const files[] = {"slots.hlct", "token.hlct"};

static void show_command(const char *const *words)
{
    fputs("\n$", stdout);
    for (; *words; words++)
        printf(strchr(*words, ' ') ? " '%s'" : " %s", *words);
    putchar('\n');
    fflush(stdout);
}

/* Passes the child's stderr on, and releases the nodes once it says that the probes are live. */
static bool relay(int fd, const struct cluster *cluster)
{
    static const char attached[] = "hlctrace: attached";
    FILE *in = fdopen(fd, "r");
    bool released = false;
    char line[1024];

    if (!in)
        alloc_failed();
    while (fgets(line, sizeof(line), in)) {
        fputs(line, stderr);
        if (cluster && !released && !strncmp(line, attached, strlen(attached))) {
            cluster_release(cluster);
            released = true;
        }
    }
    fclose(in);
    return released;
}

/* Returns the command's exit status, or -EPERM if it was to attach to the cluster and could not. */
static int run_self(const struct demo *demo, const char *const *words, const struct cluster *cluster,
                    struct error *error)
{
    posix_spawn_file_actions_t actions;
    int ends[2];
    int status;
    pid_t child;

    show_command(words);
    if (pipe2(ends, O_CLOEXEC))
        return error_errno(error, "cannot make a pipe");
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO);
    posix_spawn_file_actions_addchdir_np(&actions, demo->folder);
    status = posix_spawn(&child, "/proc/self/exe", &actions, NULL, (char *const *)words, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);

    bool attached = relay(ends[0], cluster);

    if (status)
        return error_set(error, EIO, "cannot run hlctrace again: %s", strerror(status));
    if (waitpid(child, &status, 0) < 0 || !WIFEXITED(status))
        return error_set(error, EIO, "the command above was killed");
    return cluster && !attached ? -EPERM : WEXITSTATUS(status);
}

static int expect(int status, enum exit_status expected, struct error *error)
{
    if (status < 0 || status == (int)expected)
        return status < 0 ? status : 0;
    return error_set(error, EIO, "the command above ended with status %d, not the %d that the demo expects%s",
                     status, expected,
                     status == EXIT_CLEAN ? "; on a very busy machine the nodes can miss their slots" : "");
}

static int watch_cluster(const struct demo *demo, enum cluster_protocol protocol, const char *epsilon,
                         struct error *error)
{
    struct cluster cluster;
    char targets[CLUSTER_NODES][32];

    fflush(stdout);
    if (cluster_start(protocol, &cluster, error))
        return -EIO;
    for (int node = 0; node < CLUSTER_NODES; node++)
        snprintf(targets[node], sizeof(targets[node]), "%c=%d", 'a' + node, cluster.pids[node]);

    int status = run_self(demo,
                          WORDS("-p", targets[0], "-p", targets[1], "-p", targets[2], "-e", PREDICATE,
                                "--epsilon", epsilon, "-o", files[protocol]),
                          &cluster, error);

    cluster_stop(&cluster);
    return status;
}

static int simulate(const struct demo *demo, enum cluster_protocol protocol, const char *epsilon,
                    struct error *error)
{
    const char *workload = protocol == CLUSTER_TIME_SLOTS ? "slots" : "ring";
    int status = run_self(
        demo,
        WORDS("sim", workload, "-n", "3", "--rate", "0", "--skew", "0", "--seed", "2", "-o", files[protocol]),
        NULL, error);

    status = expect(status, EXIT_CLEAN, error);
    if (status < 0)
        return status;
    return run_self(demo, WORDS("check", files[protocol], "-e", "count(v) >= 2", "--epsilon", epsilon), NULL,
                    error);
}

static int show_margin(const struct demo *demo, enum cluster_protocol protocol, struct error *error)
{
    const char *predicate = demo->simulated ? "count(v) >= 2" : PREDICATE;

    return expect(run_self(demo, WORDS("margin", files[protocol], "-e", predicate), NULL, error), EXIT_CLEAN,
                  error);
}

static int show_time_slots(struct demo *demo, struct error *error)
{
    printf("1. Time slots\n\n"
           "Three processes take turns with a resource, %d ms each. A node should let go after\n"
           "%d ms, so that clocks %s apart are safe. One of them overstays, though not into the\n"
           "next slot: nothing goes wrong in this run.\n",
           CLUSTER_SLOT_MS, CLUSTER_HOLD_MS, EPSILON);

    int status = watch_cluster(demo, CLUSTER_TIME_SLOTS, EPSILON, error);

    if (status == -EPERM) {
        puts("\nThe probes could not be loaded, for the reason above, so the demo goes on with\n"
             "simulated traces of the same two protocols.");
        demo->simulated = true;
        status = simulate(demo, CLUSTER_TIME_SLOTS, "10ms", error);
    }
    return expect(status, EXIT_VIOLATION, error);
}

static int show_token_ring(const struct demo *demo, struct error *error)
{
    puts("\n2. A token\n\n"
         "Now a node takes the resource only when its neighbour has sent it the token. The\n"
         "handovers are much closer, but each has a message that orders it, whatever the clocks say.");

    int status = demo->simulated ? simulate(demo, CLUSTER_TOKEN_RING, "inf", error)
                                 : watch_cluster(demo, CLUSTER_TOKEN_RING, "inf", error);

    if (status == -EPERM)
        return error_set(error, EIO, "could not attach a second time, for the reason above");
    status = expect(status, EXIT_CLEAN, error);
    return status < 0 ? status : show_margin(demo, CLUSTER_TOKEN_RING, error);
}

static void remove_folder(const struct demo *demo)
{
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        char *path = xasprintf("%s/%s", demo->folder, files[i]);

        unlink(path);
        free(path);
    }
    rmdir(demo->folder);
}

static int run_demo(const struct args *args, struct error *error)
{
    const char *scratch = getenv("TMPDIR");
    struct demo demo = {0};

    if (args->operands.count)
        return error_set(error, EINVAL, "demo takes no arguments");
    snprintf(demo.folder, sizeof(demo.folder), "%s/hlctrace-demo-XXXXXX",
             scratch && *scratch ? scratch : P_tmpdir);
    if (!mkdtemp(demo.folder))
        return error_errno(error, "cannot make the folder %s (TMPDIR chooses another)", demo.folder);

    int status = show_time_slots(&demo, error);

    if (!status)
        status = show_token_ring(&demo, error);
    remove_folder(&demo);
    if (!status)
        puts("\nFor your own programs: 'hlctrace list -p PID' shows what can be probed, and\n"
             "'hlctrace --help' how.");
    return status;
}

const struct command demo_command = {
    .name = "demo",
    .summary = "Attach to a few small processes, and find a race that did not bite",
    .usage = "demo",
    .examples = "# With real probes; without root it checks simulated traces instead\n"
                "sudo hlctrace demo\n",
    .run = run_demo,
};
