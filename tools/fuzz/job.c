/* The jobs and answers that monitors and workers exchange. An input is two bytes of length, the body of a
 * job, and then the body of an answer to it. The tags and the checksums are added here. */
#include "base/hash.h"
#include "detect/work/codec.h"
#include "support/fuzz.h"

static struct bytes sealed(const char *tag, struct cursor body)
{
    struct bytes bytes = {0};

    bytes_add(&bytes, tag, strlen(tag));
    bytes_add(&bytes, body.at, cursor_left(&body));
    bytes_add_u64(&bytes, hash_bytes(bytes.items, bytes.count));
    return bytes;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;

    struct cursor input = cursor_over(data + 2, size - 2);
    struct bytes job_bytes = sealed("hlcjob01", cursor_take(&input, data[0] | data[1] << 8));
    struct bytes answer_bytes = sealed("hlcans01", input);
    struct error error = {{0}};
    struct predicate *predicate;
    struct answer answer;
    struct job job;

    if (codec_read_job(job_bytes.items, job_bytes.count, &job, &predicate, &error)) {
        FUZZ_REQUIRE(error.text[0]);
    } else {
        if (!codec_read_answer(answer_bytes.items, answer_bytes.count, &job, &answer, &error)) {
            FUZZ_REQUIRE(answer.events.count == answer.runs.count * job.binding->process_count);
            answer_free(&answer);
        }
        job_free(&job);
        predicate_free(predicate);
    }
    ARRAY_FREE(job_bytes);
    ARRAY_FREE(answer_bytes);
    return 0;
}
