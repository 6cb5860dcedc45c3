#include "cli/attach_line.h"

#include "base/nanos.h"
#include "base/number.h"
#include "cli/wire_options.h"

#include <ctype.h>
#include <limits.h>

#define RING_BYTES_MIN   4096
#define RING_BYTES_MAX   (INT64_C(1) << 30)
#define ROTATE_BYTES_MIN 4096
#define OFFSET_MAX_NS    (INT64_C(365) * 86400 * SECOND)

const struct option_spec attach_options[] = {
    {"pid", 'p', "[NAME=]PID", "a process to attach to; repeatable"},
    {"name", 0, "NAME", "what to call COMMAND (default: its program's name)"},
    {"var", 0, "VAR=EXPR@WHERE",
     "set VAR or VAR[KEY] at a place, which may end in 'if CONDITION'; repeatable"},
    {"watch", 0, "VAR=SYMBOL", "follow a global with a hardware watchpoint; repeatable"},
    {"init", 0, "[PROC.]VAR=N", "the value of VAR or VAR[KEY] at the attach; repeatable"},
    {"follow-forks", 'f', NULL, "also trace the targets' children"},
    {"per-thread", 0, NULL, "treat each thread as a process"},
    {"unsafe-probes", 0, NULL, "place probes that could crash the target, with a warning"},
    {"no-messages", 0, NULL, "record variables only, and leave sockets and pipes alone"},
    {"output", 'o', "FILE", "record to a file, to standard output with -, or to nats://HOST/RUN"},
    {"force", 0, NULL, "replace an existing file"},
    {"rotate", 0, "SIZE", "start a new file past this size, such as 100M"},
    {"duration", 0, "D", "stop after this long"},
    {"host", 0, "NAME", "what to call this recorder (default: the host name)"},
    {"clock-offset", 0, "D", "shift this recorder's stamps, for drills and tests"},
    {"ring-size", 0, "SIZE", "the kernel's buffer for events: a power of two (default: 16M)"},
    {0},
};

static const char *keep(struct attach_line *line, const char *text, size_t length)
{
    ARRAY_PUSH(line->strings, xstrndup(text, length));
    return ARRAY_LAST(line->strings);
}

static int check_name(const char *option, const char *name, struct error *error)
{
    if (name && (!*name || strlen(name) > NAME_MAX))
        return error_set(error, EINVAL, "%s: a name must have 1 to %d bytes", option, NAME_MAX);
    return 0;
}

static int read_target(struct attach_line *line, const char *text, struct error *error)
{
    const char *equals = strrchr(text, '='), *number = equals ? equals + 1 : text;
    const char *name = equals ? keep(line, text, equals - text) : NULL;
    int64_t pid;

    if (!isdigit((unsigned char)*number) || !number_parse(number, &pid) || pid < 1 || pid > INT_MAX)
        return error_set(error, EINVAL, "-p '%s' is not [NAME=]PID; give one -p for each process", text);
    ARRAY_PUSH(line->targets, (struct capture_target){.name = name, .pid = (pid_t)pid});
    return check_name("-p", name, error);
}

static bool parse_value(const char *text, int64_t *value)
{
    *value = !strcmp(text, "true");
    return *value || !strcmp(text, "false") || number_parse(text, value);
}

/* Without the quotes, if it is in them. */
static const char *keep_unquoted(struct attach_line *line, const char *text, size_t length, char quote)
{
    bool quoted = length >= 2 && text[0] == quote && text[length - 1] == quote;

    return quoted ? keep(line, text + 1, length - 2) : keep(line, text, length);
}

/* The first of the characters that is not within double quotes, or the end. */
static const char *find_unquoted(const char *text, const char *characters)
{
    for (bool quoted = false; *text && (quoted || !strchr(characters, *text)); text++)
        quoted ^= *text == '"';
    return text;
}

/* A shell takes the quotes off a string, so a bare word is one too. */
static int read_init(struct attach_line *line, const char *text, struct error *error)
{
    const char *end = find_unquoted(text, "[="), *equals = *end == '[' ? strstr(end, "]=") : NULL;
    const char *dot = memrchr(text, '.', end - text), *variable = dot ? dot + 1 : text;
    const char *value = equals ? equals + 2 : *end == '=' ? end + 1 : NULL;
    struct capture_init init = {0};

    if (!value || variable == end || dot == text)
        return error_set(error, EINVAL, "--init '%s' is not [PROC.]VAR=N, nor [PROC.]VAR[KEY]=N", text);
    if (strlen(text) > ASSIGNMENT_TEXT_MAX)
        return error_set(error, EINVAL, "an --init is at most %d bytes", ASSIGNMENT_TEXT_MAX);
    if (!parse_value(value, &init.value)) {
        if (*value != '\'' && !isalpha((unsigned char)*value))
            return error_set(error, EINVAL,
                             "--init '%s': '%s' is not a 64-bit integer; a string goes in single quotes",
                             text, value);
        init.value = 0;
        init.text = keep_unquoted(line, value, strlen(value), '\'');
    }
    if (dot)
        init.process = keep_unquoted(line, text, dot - text, '"');
    if (equals)
        init.key = keep_unquoted(line, end + 1, equals - end - 1, '\'');
    init.variable = keep(line, variable, end - variable);
    ARRAY_PUSH(line->inits, init);
    return 0;
}

static int read_targets(const struct args *args, struct attach_line *line, struct error *error)
{
    const char *name = args_value(args, "name");

    ARRAY_FOR_EACH (given, args->options)
        if ((!strcmp(given->spec->name, "pid") && read_target(line, given->value, error)) ||
            (!strcmp(given->spec->name, "init") && read_init(line, given->value, error)))
            return -EINVAL;
    if (args->after_dashes)
        return error_set(error, EINVAL,
                         "'%s' is not an option: put -p before each pid, and -- before a command to start",
                         args->operands.items[0]);
    if (args->operands.count) {
        line->command = args->operands.items;
        ARRAY_PUSH(line->targets, (struct capture_target){.name = name});
    } else if (name) {
        return error_set(error, EINVAL, "--name is for a command after --; name a pid with -p NAME=PID");
    }
    if (!line->targets.count)
        return error_set(error, EINVAL, "name a process with -p PID, or start one with -- COMMAND");
    return check_name("--name", name, error);
}

static int read_output(const struct args *args, struct attach_line *line, struct error *error)
{
    const struct check_settings *settings = &line->settings;
    struct writer_options *output = &line->output;

    *output = (struct writer_options){
        .path = args_value(args, "output"), .force = args_flag(args, "force"), .live = true};
    if (args_size(args, "rotate", ROTATE_BYTES_MIN, &output->rotate_bytes, error))
        return -EINVAL;

    bool to_stdout = output->path && !strcmp(output->path, "-");

    if (output->rotate_bytes && (!output->path || to_stdout))
        return error_set(error, EINVAL, "--rotate needs a file to record to: add -o FILE");
    if (to_stdout && settings->properties.count)
        return error_set(error, EINVAL,
                         "-o - and -e would both write to standard output; record to a file, or pipe the "
                         "recording into 'hlctrace monitor -'");
    if (to_stdout)
        line->settings.format = FORMAT_TEXT; /* whose totals go to stderr */
    if (settings->properties.count || settings->epsilon_given || settings->first_only)
        return check_settings_require(settings, error);
    return 0;
}

static int read_capture(const struct args *args, struct attach_line *line, struct error *error)
{
    struct capture_options *capture = &line->capture;
    int64_t ring_bytes = CAPTURE_RING_BYTES;

    *capture = (struct capture_options){
        .targets = line->targets.items,
        .target_count = line->targets.count,
        .inits = line->inits.items,
        .init_count = line->inits.count,
        .host = args_value(args, "host"),
        .follow_forks = args_flag(args, "follow-forks"),
        .per_thread = args_flag(args, "per-thread"),
        .verbose = line->settings.verbose,
    };
    capture->request.unsafe_probes = args_flag(args, "unsafe-probes");
    capture->request.in_every_process = capture->follow_forks;
    capture->request.vars = line->vars = args_values(args, "var", &capture->request.var_count);
    capture->request.watches = line->watches = args_values(args, "watch", &capture->request.watch_count);
    if (check_name("--host", capture->host, error) ||
        args_duration(args, "duration", 1, &capture->duration_ns, error) ||
        args_duration(args, "clock-offset", TIME_MIN, &capture->clock_offset_ns, error) ||
        args_size(args, "ring-size", RING_BYTES_MIN, &ring_bytes, error))
        return -EINVAL;
    if (capture->clock_offset_ns < -OFFSET_MAX_NS || capture->clock_offset_ns > OFFSET_MAX_NS)
        return error_set(error, EINVAL, "--clock-offset can be at most a year either way");
    if (ring_bytes > RING_BYTES_MAX || (ring_bytes & (ring_bytes - 1)))
        return error_set(error, EINVAL, "--ring-size must be a power of two from 4K to 1G, such as 64M");
    capture->ring_bytes = ring_bytes;
    return plan_check_request(&capture->request, error);
}

static int read_messages(const struct args *args, struct attach_line *line, struct error *error)
{
    line->messages = !args_flag(args, "no-messages");
    for (const struct option_spec *spec = wire_options; spec->name && !line->messages; spec++)
        if (args_value(args, spec->name))
            return error_set(error, EINVAL, "--%s is about messages, and --no-messages turns them off",
                             spec->name);
    return wire_options_read(args, &line->sockets, error);
}

int attach_line_read(const struct args *args, struct attach_line *line, struct error *error)
{
    *line = (struct attach_line){0};

    int status = check_settings_read(args, &line->settings, error);

    if (status || (status = read_targets(args, line, error)) || (status = read_output(args, line, error)) ||
        (status = read_capture(args, line, error)) || (status = read_messages(args, line, error)))
        return status;
    ARRAY_FOR_EACH (target, line->targets)
        if (target->pid && (status = capture_check_pid(target->pid, error)))
            return status;
    return 0;
}

void attach_line_free(struct attach_line *line)
{
    check_settings_free(&line->settings);
    ARRAY_FOR_EACH (text, line->strings)
        free(*text);
    ARRAY_FREE(line->strings);
    ARRAY_FREE(line->targets);
    ARRAY_FREE(line->inits);
    free(line->vars);
    free(line->watches);
}
