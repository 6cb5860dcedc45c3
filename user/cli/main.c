#include "base/nearest.h"
#include "cli/commands.h"
#include "cli/say.h"

#include <signal.h>

static const struct command *const commands[] = {
    &check_command, &margin_command,  &skew_command,    &report_command, &export_command,
    &dump_command,  &convert_command, &monitor_command, &worker_command, &sim_command,
    &list_command,  &doctor_command,  &demo_command,
};

static void print_help(FILE *out, const struct command *command)
{
    args_print_help(out, command);
    if (command != &attach_command)
        return;
    fputs("\nOther commands, each with its own --help:\n", out);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        fprintf(out, "  %-9s %s\n", commands[i]->name, commands[i]->summary);
    fputs("\nExit status: 0 clean or done, 1 violation, 2 error, 3 inconclusive.\n", out);
}

static int find_command(const char *name, const struct command **command, struct error *error)
{
    struct nearest nearest = {.wanted = name};

    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        *command = commands[i];

        if (!strcmp(commands[i]->name, name))
            return 0;
        nearest_offer(&nearest, commands[i]->name);
    }
    return error_set(error, EINVAL,
                     "there is no command '%s'; did you mean '%s'? To start a program, put -- before it",
                     name, nearest.best);
}

static int dispatch(int argc, char **argv, struct error *error)
{
    const struct command *command = &attach_command;
    bool help = argc > 1 && !strcmp(argv[1], "help");
    int skipped = help;
    struct args args;

    if (argc < 2) {
        print_help(stderr, command);
        return EXIT_ERROR;
    }
    if (!strcmp(argv[1], "--version") || !strcmp(argv[1], "-V")) {
        puts("hlctrace " HLCTRACE_VERSION);
        return EXIT_CLEAN;
    }
    if (argc > skipped + 1 && argv[skipped + 1][0] != '-' && find_command(argv[++skipped], &command, error))
        return -EINVAL;

    int status = args_parse(command, argc - skipped, argv + skipped, &args, error);

    if (!status && (help || args_flag(&args, "help")))
        print_help(stdout, command);
    else if (!status)
        status = command->run(&args, error);
    args_free(&args);
    return status;
}

static void do_nothing(int signal_number)
{
    (void)signal_number;
}

int main(int argc, char **argv)
{
    /* A closed pipe or a size limit must be a failed write that we can report. They are caught, not ignored,
     * because a program that we start would inherit the ignoring. */
    struct sigaction caught = {.sa_handler = do_nothing, .sa_flags = SA_RESTART};
    struct error error = {{0}};

    sigaction(SIGPIPE, &caught, NULL);
    sigaction(SIGXFSZ, &caught, NULL);

    int status = dispatch(argc, argv, &error);

    if (status >= 0 && (fflush(stdout) || ferror(stdout)))
        status = error_errno(&error, "cannot write to standard output");
    if (status < 0)
        say_error(&error);
    return status < 0 ? EXIT_ERROR : status;
}
