#include "base/escape.h"
#include "cli/commands.h"
#include "cli/say.h"
#include "target/listing.h"

#include <inttypes.h>
#include <limits.h>

static const char *const kind_names[LISTED_KINDS] = {"annotation", "usdt", "function", "global"};

static const struct option_spec options[] = {
    {"pid", 'p', "PID", "list a running process and its libraries, not a file"},
    {"kind", 0, "annotation|usdt|function|global", "list only that"},
    {"format", 0, "text|json", "json is one object a line"},
    {0},
};

static void print_parameters(const struct listed *listed)
{
    /* A C++ name ends in its parameters' types, and is shown whole because that is how to name an overload.
     */
    size_t length = strlen(listed->name);
    bool typed_already =
        strchr(listed->name, '(') && (listed->name[length - 1] == ')' || strstr(listed->name, ") const"));

    if (typed_already && !listed->parameters.count)
        return;
    fputs(typed_already ? "  (" : "(", stdout);
    ARRAY_FOR_EACH (parameter, listed->parameters) {
        fputs(parameter == listed->parameters.items ? "" : ", ", stdout);
        if (!typed_already) {
            escape_terminal(stdout, parameter->type);
            fputs(*parameter->type && strchr("*&", parameter->type[strlen(parameter->type) - 1]) ? "" : " ",
                  stdout);
        }
        escape_terminal(stdout, parameter->name);
    }
    putchar(')');
}

static void print_text(const struct listed *listed)
{
    printf("%-11s", kind_names[listed->kind]);
    if (listed->library) {
        escape_terminal(stdout, listed->library);
        putchar(':');
    }
    escape_terminal(stdout, listed->name);
    if (listed->has_parameters)
        print_parameters(listed);
    if (listed->detail && strcmp(listed->detail, "void")) {
        fputs(listed->kind == LISTED_FUNCTION ? " -> "
              : listed->kind == LISTED_GLOBAL ? ": "
                                              : " in ",
              stdout);
        escape_terminal(stdout, listed->detail);
    } else if (listed->kind == LISTED_GLOBAL) {
        printf(": %" PRIu64 " byte%s", listed->size, listed->size == 1 ? "" : "s");
    }
    putchar('\n');
}

static void print_member(const char *key, const char *text)
{
    if (!text)
        return;
    printf(",\"%s\":", key);
    escape_json(stdout, text);
}

static void print_json(const struct listed *listed)
{
    static const char *const detail_keys[LISTED_KINDS] = {"place", "", "returns", "value_type"};

    printf("{\"type\":\"%s\"", kind_names[listed->kind]);
    print_member("name", listed->name);
    print_member("module", listed->module);
    printf(",\"address\":\"0x%" PRIx64 "\"", listed->address);
    if (listed->size)
        printf(",\"size\":%" PRIu64, listed->size);
    print_member(detail_keys[listed->kind], listed->detail);
    fputs(listed->has_parameters ? ",\"parameters\":[" : "", stdout);
    ARRAY_FOR_EACH (parameter, listed->parameters) {
        fputs(parameter == listed->parameters.items ? "{\"name\":" : ",{\"name\":", stdout);
        escape_json(stdout, parameter->name);
        print_member("type", parameter->type);
        putchar('}');
    }
    puts(listed->has_parameters ? "]}" : "}");
}

static int run(const struct args *args, struct error *error)
{
    int kind = args_choice(args, "kind", -1);
    int64_t pid = 0;

    if (args_integer(args, "pid", 1, INT_MAX, &pid, error))
        return -EINVAL;

    size_t files = !pid;

    if (args->operands.count < files || args->operands.count > files + 1)
        return error_set(error, EINVAL, "list takes -p PID or a FILE, and then at most one pattern");

    struct listing_request request = {.pid = (pid_t)pid,
                                      .path = files ? args->operands.items[0] : NULL,
                                      .pattern =
                                          args->operands.count > files ? args->operands.items[files] : NULL,
                                      .kinds = kind < 0 ? ~0U : 1U << kind};
    struct listing listing;
    int status = listing_make(&request, &listing, error);
    bool json = args_choice(args, "format", 0);

    ARRAY_FOR_EACH (listed, listing.all)
        (json ? print_json : print_text)(listed);
    ARRAY_FOR_EACH (warning, listing.warnings)
        say("warning: %s", *warning);
    if (!status && !listing.all.count)
        say("nothing to list; a stripped program names only what it exports");
    listing_free(&listing);
    return status;
}

const struct command list_command = {
    .name = "list",
    .summary = "Show the annotations, functions, USDT probes and globals of a program",
    .usage = "list -p PID|FILE [PATTERN]",
    .examples = "# Names that hold 'Master', in a running server and its libraries\n"
                "hlctrace list -p 812 Master\n"
                "# A glob must match the whole name\n"
                "hlctrace list /usr/bin/etcd '*raft).become*'\n",
    .tables = {options},
    .run = run,
};
