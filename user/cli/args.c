#include "cli/args.h"

#include "base/nanos.h"
#include "base/nearest.h"
#include "base/number.h"

#include <ctype.h>
#include <getopt.h>
#include <inttypes.h>

enum {
    OPTIONS_MAX = 96,
    FIRST_LONG_CODE = 256,
    OPERAND_CODE = 1,
    HELP_COLUMN = 32
};

static const struct option_spec help_option = {"help", 'h', NULL, "show this text"};

struct spec_list {
    const struct option_spec *items[OPTIONS_MAX];
    size_t count;
};

static struct spec_list list_specs(const struct command *command)
{
    struct spec_list list = {0};

    for (size_t i = 0; i < COMMAND_TABLES_MAX && command->tables[i]; i++)
        for (const struct option_spec *spec = command->tables[i]; spec->name && list.count < OPTIONS_MAX - 1;
             spec++)
            list.items[list.count++] = spec;
    list.items[list.count++] = &help_option;
    return list;
}

/* Placeholders are in capitals, so "a|b" is a choice and "D|auto" is not. */
static bool is_choice(const struct option_spec *spec)
{
    return spec->value && islower((unsigned char)spec->value[0]) && strchr(spec->value, '|');
}

static int choice_position(const char *choices, const char *value)
{
    for (int position = 0;; position++) {
        size_t length = strcspn(choices, "|");

        if (length == strlen(value) && !strncmp(choices, value, length))
            return position;
        if (!choices[length])
            return -1;
        choices += length + 1;
    }
}

static const struct option_spec *spec_of_code(const struct spec_list *specs, int code)
{
    for (size_t i = 0; i < specs->count; i++)
        if (code == FIRST_LONG_CODE + (int)i || (code && code == specs->items[i]->letter))
            return specs->items[i];
    return NULL;
}

static int refuse(const struct spec_list *specs, int code, const char *word, struct error *error)
{
    const struct option_spec *spec = spec_of_code(specs, optopt);

    if (spec && code == ':')
        return error_set(error, EINVAL, "--%s needs a value: %s", spec->name, spec->value);
    if (spec)
        return error_set(error, EINVAL, "--%s takes no value", spec->name);
    if (optopt)
        return error_set(error, EINVAL, "there is no option -%c; --help lists them", optopt);

    char *name = xstrndup(word + 2, strcspn(word + 2, "="));
    struct nearest nearest = {.wanted = name};

    for (size_t i = 0; i < specs->count; i++)
        nearest_offer(&nearest, specs->items[i]->name);
    error_format(error, "there is no option --%s; did you mean --%s? --help lists them", name, nearest.best);
    free(name);
    return -EINVAL;
}

int args_parse(const struct command *command, int argc, char **argv, struct args *args, struct error *error)
{
    struct spec_list specs = list_specs(command);
    struct option longs[OPTIONS_MAX + 1] = {0};
    char shorts[2 * OPTIONS_MAX + 3] = "-:";
    size_t used = strlen(shorts);

    *args = (struct args){.command = command};
    for (size_t i = 0; i < specs.count; i++) {
        const struct option_spec *spec = specs.items[i];

        longs[i] = (struct option){spec->name, spec->value ? required_argument : no_argument, NULL,
                                   FIRST_LONG_CODE + (int)i};
        if (spec->letter)
            shorts[used++] = spec->letter;
        if (spec->letter && spec->value)
            shorts[used++] = ':';
    }

    optind = 0;
    for (int code; (code = getopt_long(argc, argv, shorts, longs, NULL)) != -1;) {
        const struct option_spec *spec = spec_of_code(&specs, code);

        if (code == OPERAND_CODE)
            ARRAY_PUSH(args->operands, optarg);
        else if (!spec)
            return refuse(&specs, code, argv[optind - 1], error);
        else if (is_choice(spec) && choice_position(spec->value, optarg) < 0)
            return error_set(error, EINVAL, "--%s cannot be '%s'; choose from %s", spec->name, optarg,
                             spec->value);
        else
            ARRAY_PUSH(args->options, (struct given_option){spec, spec->value ? optarg : ""});
    }
    args->after_dashes = args->operands.count;
    for (int i = optind; i < argc; i++)
        ARRAY_PUSH(args->operands, argv[i]);
    ARRAY_PUSH(args->operands, NULL);
    args->operands.count--;
    return 0;
}

void args_free(struct args *args)
{
    ARRAY_FREE(args->options);
    ARRAY_FREE(args->operands);
}

void args_print_help(FILE *out, const struct command *command)
{
    struct spec_list specs = list_specs(command);

    fprintf(out, "%s\n\nExamples:\n", command->summary);
    for (const char *line = command->examples; *line;) {
        size_t length = strcspn(line, "\n");

        fprintf(out, "%s%.*s\n", length ? "  " : "", (int)length, line);
        line += length + (line[length] == '\n');
    }
    fprintf(out, "\nUsage: hlctrace %s\n\nOptions:\n", command->usage);
    for (size_t i = 0; i < specs.count; i++) {
        const struct option_spec *spec = specs.items[i];
        int width = spec->letter ? fprintf(out, "  -%c, ", spec->letter) : fprintf(out, "      ");

        width += fprintf(out, "--%s%s%s", spec->name, spec->value ? " " : "", spec->value ? spec->value : "");
        if (width > HELP_COLUMN - 2) {
            fputc('\n', out);
            width = 0;
        }
        fprintf(out, "%*s%s\n", HELP_COLUMN - width, "", spec->help);
    }
}

static const struct given_option *last_given(const struct args *args, const char *name)
{
    for (size_t i = args->options.count; i--;)
        if (!strcmp(args->options.items[i].spec->name, name))
            return &args->options.items[i];
    return NULL;
}

bool args_flag(const struct args *args, const char *name)
{
    return last_given(args, name);
}

const char *args_value(const struct args *args, const char *name)
{
    const struct given_option *given = last_given(args, name);

    return given ? given->value : NULL;
}

const char **args_values(const struct args *args, const char *name, size_t *count)
{
    const char **values = NEW_ARRAY(const char *, args->options.count);

    *count = 0;
    ARRAY_FOR_EACH (given, args->options)
        if (!strcmp(given->spec->name, name))
            values[(*count)++] = given->value;
    return values;
}

int args_integer(const struct args *args, const char *name, int64_t least, int64_t most, int64_t *value,
                 struct error *error)
{
    const char *text = args_value(args, name);

    if (text && (!number_parse(text, value) || *value < least || *value > most))
        return error_set(error, EINVAL, "--%s takes a whole number from %" PRId64 " to %" PRId64 ", not '%s'",
                         name, least, most, text);
    return 0;
}

int args_duration(const struct args *args, const char *name, int64_t least_ns, int64_t *value_ns,
                  struct error *error)
{
    const char *text = args_value(args, name);

    if (!text)
        return 0;
    if (duration_parse(text, value_ns, error)) {
        error_prefix(error, "--%s: ", name);
        return -EINVAL;
    }
    if (*value_ns < least_ns)
        return error_set(error, EINVAL, "--%s must be at least %s, not '%s'", name,
                         duration_text(least_ns).text, text);
    return 0;
}

int args_size(const struct args *args, const char *name, int64_t least, int64_t *bytes, struct error *error)
{
    static const char suffixes[] = "KMGT";
    const char *text = args_value(args, name);

    if (!text)
        return 0;

    size_t digits = strspn(text, "0123456789");
    const char *suffix = text[digits] ? strchr(suffixes, toupper((unsigned char)text[digits])) : NULL;
    int64_t unit = suffix ? INT64_C(1) << (10 * (suffix - suffixes + 1)) : 1;
    char *number = xstrndup(text, digits);
    bool valid = !text[digits + (suffix != NULL)] && number_parse(number, bytes) &&
                 !__builtin_mul_overflow(*bytes, unit, bytes) && *bytes >= least;

    free(number);
    if (!valid)
        return error_set(error, EINVAL, "--%s takes a size of at least %" PRId64 " bytes, like 64M, not '%s'",
                         name, least, text);
    return 0;
}

int args_choice(const struct args *args, const char *name, int otherwise)
{
    const struct given_option *given = last_given(args, name);

    return given ? choice_position(given->spec->value, given->value) : otherwise;
}
