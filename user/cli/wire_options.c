#include "cli/wire_options.h"

#include "cli/say.h"

const struct option_spec wire_options[] = {
    {"wire", 0, "IFACE", "also record the headers of the targets' packets at this interface"},
    {"wire-edges", 0, NULL, "take TCP and UDP messages from those packets, not from system calls"},
    {"wire-hlc", 0, NULL, "carry the HLC in a TCP option on the targets' new connections"},
    {0},
};

static void warn(const char *sentence)
{
    say("warning: %s", sentence);
}

int wire_options_read(const struct args *args, struct socket_options *options, struct error *error)
{
    *options = (struct socket_options){
        .wire = args_value(args, "wire"),
        .wire_edges = args_flag(args, "wire-edges"),
        .wire_hlc = args_flag(args, "wire-hlc"),
        .warn = warn,
    };
    if (options->wire_edges && !options->wire)
        return error_set(error, EINVAL, "--wire-edges needs packets; name their interface with --wire IFACE");
    return 0;
}
