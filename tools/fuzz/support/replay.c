/* Runs a target on the files named, each as a test, with no need for libFuzzer. */
#include "../../../tests/unit/support/unit.h"
#include "base/alloc.h"
#include "fuzz.h"

#include <sys/stat.h>

/* The buffer has the file's exact size, so that ASan sees a read past it. */
static void replay(void **state)
{
    const char *path = *state;
    FILE *file = fopen(path, "rbe");
    struct stat status;

    require(file && !fstat(fileno(file), &status), "cannot open %s", path);

    size_t size = (size_t)status.st_size;
    uint8_t *data = NEW_ARRAY(uint8_t, size);

    assert_int_equal(fread(data, 1, size, file), size);
    fclose(file);
    assert_int_equal(LLVMFuzzerTestOneInput(data, size), 0);
    free(data);
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        fprintf(stderr, "%s: no cases; each target needs at least one in tests/fuzz/\n", argv[0]);
        return 1;
    }

    struct CMUnitTest *tests = NEW_ARRAY(struct CMUnitTest, (size_t)argc);

    for (int i = 1; i < argc; i++)
        tests[i - 1] = (struct CMUnitTest){.name = argv[i], .test_func = replay, .initial_state = argv[i]};

    int failed = _cmocka_run_group_tests(argv[0], tests, (size_t)argc - 1, NULL, NULL);

    free(tests);
    return failed;
}
