#include "target/elf/symbols.h"

#include "base/nearest.h"
#include "target/dwarf/debug_file.h"
#include "target/elf/demangle.h"
#include "target/elf/golang.h"

#include <ctype.h>
#include <stdio.h>
#include <sys/param.h>

enum {
    VERSION_INDEX_MASK = 0x7fff,
    VERSIONS_MAX = 1024,
};

static Elf_Data *find_table(const struct image *image, GElf_Word type, size_t *strings)
{
    GElf_Shdr header;

    for (Elf_Scn *section = NULL; (section = elf_nextscn(image->elf, section));) {
        if (gelf_getshdr(section, &header) && header.sh_type == type) {
            *strings = header.sh_link;
            return elf_getdata(section, NULL);
        }
    }
    return NULL;
}

static void read_version_names(const struct image *image, const char *names[VERSIONS_MAX])
{
    size_t strings = 0;
    Elf_Data *data = find_table(image, SHT_GNU_verdef, &strings);
    struct span rest = data ? (struct span){data->d_buf, data->d_size} : (struct span){0};

    while (rest.bytes && rest.size >= sizeof(Elf64_Verdef)) {
        Elf64_Verdef definition;

        memcpy(&definition, rest.bytes, sizeof(definition));
        if (!(definition.vd_flags & VER_FLG_BASE) && definition.vd_ndx < VERSIONS_MAX)
            names[definition.vd_ndx] =
                elf_strptr(image->elf, strings, span_number(rest, definition.vd_aux, 4));
        rest = span_from(rest, definition.vd_next ? definition.vd_next : rest.size);
    }
}

static bool kind_of(const GElf_Sym *entry, enum symbol_kind *kind)
{
    int type = GELF_ST_TYPE(entry->st_info);

    *kind = type == STT_FUNC        ? SYMBOL_FUNCTION
            : type == STT_GNU_IFUNC ? SYMBOL_IFUNC
            : type == STT_TLS       ? SYMBOL_THREAD_LOCAL
                                    : SYMBOL_OBJECT;
    return (*kind != SYMBOL_OBJECT || type == STT_OBJECT) && entry->st_shndx != SHN_UNDEF &&
           entry->st_shndx != SHN_ABS;
}

static bool read_table(struct module *module, const struct image *image, GElf_Word type)
{
    size_t strings = 0, unused;
    Elf_Data *data = find_table(image, type, &strings);
    Elf_Data *versions = type == SHT_DYNSYM ? find_table(image, SHT_GNU_versym, &unused) : NULL;
    const char *version_names[VERSIONS_MAX] = {0};
    const struct go_table *go = golang_table(module);
    GElf_Sym entry;
    GElf_Versym version;

    if (versions)
        read_version_names(image, version_names);
    for (int i = 0; data && gelf_getsym(data, i, &entry); i++) {
        struct symbol symbol = {.name = elf_strptr(image->elf, strings, entry.st_name),
                                .address = entry.st_value,
                                .size = entry.st_size,
                                .local = GELF_ST_BIND(entry.st_info) == STB_LOCAL,
                                .exported = type == SHT_DYNSYM};

        if (!symbol.name || !*symbol.name || !kind_of(&entry, &symbol.kind))
            continue;
        if (symbol_is_function(&symbol) &&
            (!image_is_code(module->image, symbol.address) || (go && golang_covers(go, symbol.address))))
            continue;
        if (versions && gelf_getversym(versions, i, &version) &&
            (version & VERSION_INDEX_MASK) < VERSIONS_MAX)
            symbol.version = version_names[version & VERSION_INDEX_MASK];
        ARRAY_PUSH(module->symbols, symbol);
    }
    return data;
}

void symbols_read(struct module *module)
{
    if (module->symbols_read)
        return;
    module->symbols_read = true;
    read_table(module, module->image, SHT_DYNSYM);
    if (!read_table(module, module->image, SHT_SYMTAB) &&
        !(debug_file(module) && read_table(module, module->debug, SHT_SYMTAB)) &&
        debug_file_mini_symbols(module))
        read_table(module, module->image->mini_symbols, SHT_SYMTAB);

    const struct go_table *go = golang_table(module);
    struct go_function function;

    for (uint32_t i = 0; go && i < go->count; i++)
        if (golang_function(go, i, &function) && image_is_code(module->image, function.address))
            ARRAY_PUSH(module->symbols, (struct symbol){.name = function.name,
                                                        .address = function.address,
                                                        .size = function.size,
                                                        .from_go = true,
                                                        .go_index = i});
}

bool symbols_are_complete(struct module *module)
{
    size_t strings;

    return find_table(module->image, SHT_SYMTAB, &strings) ||
           (debug_file(module) && find_table(module->debug, SHT_SYMTAB, &strings));
}

bool symbols_imports(const struct module *module, const char *name)
{
    size_t strings = 0;
    Elf_Data *data = find_table(module->image, SHT_DYNSYM, &strings);
    GElf_Sym entry;

    for (int i = 0; data && gelf_getsym(data, i, &entry); i++) {
        const char *found = entry.st_shndx ? NULL : elf_strptr(module->image->elf, strings, entry.st_name);

        if (found && !strcmp(found, name))
            return true;
    }
    return false;
}

const char *symbol_suffix(const struct symbol *symbol)
{
    static const char *const kinds[] = {"cold",        "part",    "isra",       "constprop",
                                        "lto_priv",    "llvm",    "localalias", "__uniq",
                                        "specialized", "argprom", "ifunc"};

    for (const char *dot = symbol->name; !symbol->from_go && (dot = strchr(dot, '.')); dot++) {
        size_t length = strcspn(dot + 1, ".");

        for (size_t i = 0; i < COUNT_OF(kinds); i++)
            if (length == strlen(kinds[i]) && !memcmp(dot + 1, kinds[i], length) && dot > symbol->name &&
                dot[-1] != '.')
                return dot;
    }
    return "";
}

static bool is_mangled(const char *name)
{
    return name[0] == '_' && (name[1] == 'Z' || name[1] == 'R');
}

static size_t base_length(const struct symbol *symbol)
{
    if (symbol->from_go)
        return strlen(symbol->name);
    return MIN(strcspn(symbol->name, "@"), strlen(symbol->name) - strlen(symbol_suffix(symbol)));
}

struct symbol_text symbol_text(const struct symbol *symbol, bool parameters)
{
    struct symbol_text base, plain;

    snprintf(base.text, sizeof(base.text), "%.*s", (int)MIN(base_length(symbol), sizeof(base.text)),
             symbol->name);
    return is_mangled(base.text) && demangle(base.text, parameters, plain.text, sizeof(plain.text)) ? plain
                                                                                                    : base;
}

static bool equal_but_for_spaces(const char *a, const char *b)
{
    for (;; a++, b++) {
        a += strspn(a, " ");
        b += strspn(b, " ");
        if (*a != *b || !*a)
            return *a == *b;
    }
}

/* A word that the mangled form of `name` must hold, so that few symbols need demangling; or "". It is the
 * last one before any template arguments or parameters. Operators and std:: have abbreviations. */
static char *mangled_hint(const char *name)
{
    size_t end = strcspn(name, "<("), start = end;

    while (start && (isalnum((unsigned char)name[start - 1]) || name[start - 1] == '_'))
        start--;
    return xstrndup(name + start, strstr(name, "operator") || !strncmp(name, "std::", 5) ? 0 : end - start);
}

static bool is_named(const struct symbol *symbol, const char *name, size_t length, const char *hint)
{
    if (*symbol->name == *name && !strncmp(symbol->name, name, length) &&
        (!symbol->name[length] || base_length(symbol) == length))
        return true;
    if (!is_mangled(symbol->name) || !strstr(symbol->name, hint))
        return false;
    return equal_but_for_spaces(symbol_text(symbol, false).text, name) ||
           (strchr(name, '(') && equal_but_for_spaces(symbol_text(symbol, true).text, name));
}

void symbols_find(struct module *module, const char *name, bool functions, struct symbol_matches *matches)
{
    size_t length = strcspn(name, "@");
    const char *version = name + length + strspn(name + length, "@");
    char *base = xstrndup(name, length), *hint = mangled_hint(base);

    symbols_read(module);
    matches->all.count = 0;
    ARRAY_FOR_EACH (symbol, module->symbols) {
        if (symbol_is_function(symbol) != functions || !is_named(symbol, base, length, hint))
            continue;

        bool wanted = !*version || (symbol->version && !strcmp(symbol->version, version));

        ARRAY_FOR_EACH (other, matches->all)
            wanted = wanted && (*other)->address != symbol->address;
        if (wanted)
            ARRAY_PUSH(matches->all, symbol);
    }
    free(base);
    free(hint);
}

bool symbols_defines(struct module *module, const char *name, bool function)
{
    struct symbol_matches matches = {0};

    symbols_find(module, name, function, &matches);

    bool found = matches.all.count;

    ARRAY_FREE(matches.all);
    return found;
}

const struct symbol *symbols_function_at(struct module *module, uint64_t address)
{
    symbols_read(module);
    ARRAY_FOR_EACH (symbol, module->symbols)
        if (symbol->kind == SYMBOL_FUNCTION && address - symbol->address < MAX(symbol->size, 1))
            return symbol;
    return NULL;
}

char *symbols_describe_place(struct module *module, uint64_t address, const char *place)
{
    const struct symbol *function = symbols_function_at(module, address);

    return function ? xasprintf("%s (%s)", symbol_text(function, false).text, place) : xstrdup(place);
}

/* Whether `text` is `name` with its namespace, class or package in front. */
static bool qualifies(const char *text, const char *name)
{
    size_t length = strlen(text), name_length = strlen(name);

    return length > name_length && !strcmp(text + length - name_length, name) &&
           strchr(":./", text[length - name_length - 1]);
}

char *symbols_nearest(struct process *process, const char *library, const char *name, bool functions)
{
    struct nearest nearest = {.wanted = name};
    char *best = NULL;

    ARRAY_FOR_EACH (module, process->modules) {
        if (!module_is_named(module, library))
            continue;
        symbols_read(module);
        ARRAY_FOR_EACH (symbol, module->symbols) {
            if (symbol_is_function(symbol) != functions)
                continue;

            struct symbol_text text = symbol_text(symbol, false);

            if (qualifies(text.text, name) && (!best || nearest.distance > 1)) {
                nearest.best = text.text;
                nearest.distance = 1;
            }
            nearest_offer(&nearest, text.text);
            if (nearest.best == text.text) {
                free(best);
                nearest.best = best = xstrdup(text.text);
            }
        }
    }
    return best;
}
