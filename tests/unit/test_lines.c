#include "support/unit.h"

#include "support/transcript.h"

/* The texts below have ' for ". */
static int read_lines(const char *text, struct transcript *transcript, struct error *error)
{
    char *json = xstrdup(text);

    for (char *at = json; (at = strchr(at, '\''));)
        *at = '"';

    int status = transcript_of_bytes(json, strlen(json), transcript, error);

    free(json);
    return status;
}

static void assert_reads_with_doubts(const char *text, const char *events, const char *doubts)
{
    struct transcript transcript;
    struct error error;

    assert_ok(read_lines(text, &transcript, &error), &error);
    assert_string_equal(transcript.events, events);
    if (*doubts)
        assert_contains(transcript.doubts, doubts);
    else
        assert_string_equal(transcript.doubts, "");
    transcript_free(&transcript);
}

static void assert_reads(const char *text, const char *events)
{
    assert_reads_with_doubts(text, events, "");
}

static void assert_refused(const char *text, const char *cause)
{
    struct transcript transcript;
    struct error error;

    assert_fails_with(read_lines(text, &transcript, &error), &error, cause);
}

static void assert_time(const char *json, const char *ns)
{
    char *line = xasprintf("{'proc':'p','t':%s}", json);
    char *event = xasprintf("%s p t=%s\n", ns, ns);

    assert_reads(line, event);
    free(line);
    free(event);
}

TEST(one_line_is_one_event_with_all_its_keys)
{
    assert_reads(
        "{'proc':'a','t':1,'start':true,'set':{'v':true,'w':-7},'send':'m1','recv':'m0','exit':false}\n"
        "{'proc':2,'t':2,'recv':'m1','exit':true,'end':true,'send':null}",
        "1 a t=1 start v=1 w=-7 recv m0 send m1 x1\n2 2 t=2 recv m1 exit end\n");
}

TEST(other_keys_are_ignored_whatever_they_hold)
{
    assert_reads(
        "{'proc':'a','t':1,'x':{'t':[2,{'proc':'b'}]},'pid':'none','site':4,'doubts':[1,{}],'declares':7}\n"
        "{'proc':'a','t':2,'recv':'m','sender':'b','from':'b','to':'a','value':'hello','var':'v'}",
        "1 a t=1\n2 a t=2 recv m\n");
}

TEST(times_are_exact)
{
    assert_time("1700000000123456789", "1700000000123456789");
    assert_time("'1700000000123456789'", "1700000000123456789");
    assert_time("1.700000000123456789e18", "1700000000123456789");
    assert_time("45.000", "45");
    assert_time("4500E-2", "45");
    assert_time("0e999999999999999999999", "0");
    assert_time("-9223372036854775807", "-9223372036854775807");
    assert_time("'2023-11-14T22:13:20.123456789Z'", "1700000000123456789");
    assert_time("'2023-11-15 03:43:20.5+05:30'", "1700000000500000000");
    assert_time("'2023-11-14t14:13:20-0800'", "1700000000000000000");
    assert_time("'1969-12-31T23:59:59.999999999Z'", "-1");
}

TEST(values_reach_the_ends_of_64_bits)
{
    assert_reads(
        "{'proc':'p','t':0,'set':{'a':-9223372036854775808,'b':9223372036854775807,'c':'1.0','d':-0.0}}",
        "0 p t=0 a=-9223372036854775808 b=9223372036854775807 c=1 d=0\n");
    assert_refused("{'proc':'p','t':0,'set':{'a':9223372036854775808}}", "does not fit");
    assert_refused("{'proc':'p','t':0,'set':{'a':1e400}}", "does not fit");
}

TEST(a_string_is_an_integer_only_if_it_spells_one)
{
    assert_reads("{'proc':'p','t':0,'set':{'a':'leader','b':'-7','c':'1e3','d':'1.5','e':'12e45678','f':''}}"
                 "{'proc':'p','t':1,'set':{'a':['7'],'b':'-','c':'7 '}}",
                 "0 p t=0 a='leader' b=-7 c=1000 d='1.5' e='12e45678' f=''\n1 p t=1 a='7' b='-' c='7 '\n");
}

TEST(an_object_sets_a_variable_for_each_key)
{
    assert_reads(
        "{'proc':'p','t':0,'set':{'held':{'orders':true,'7':'2','07':'x','':0},'none':{},'v':1}}"
        "{'proc':'p','t':1,'set':{'held':{'\\udcff\\u00e9':1}}}",
        "0 p t=0 held[orders]=1 held[7]=2 held[07]='x' held[]=0 v=1\n1 p t=1 held[\xff\xc3\xa9]=1\n");
}

TEST(ids_are_kept_exactly)
{
    assert_reads("{'proc':'p','t':1,'send':'m007'}{'proc':'p','t':2,'send':'m7'}{'proc':'p','t':3,'send':'m'}"
                 "{'proc':'p','t':4,'send':'m00'}{'proc':'p','t':5,'send':'m0'}{'proc':'p','t':6,'send':7.0}"
                 "{'proc':'p','t':7,'send':'99999999999999999999999'}{'proc':'q','t':8,'recv':'7'}",
                 "1 p t=1 send m007\n2 p t=2 send m7\n3 p t=3 send m\n4 p t=4 send m00\n5 p t=5 send m0\n"
                 "6 p t=6 send 7 x1\n7 p t=7 send 99999999999999999999999\n8 q t=8 recv 7\n");
}

TEST(order_is_by_t_with_ties_as_given)
{
    assert_reads("{'proc':'p','t':9}{'proc':'q','t':7}{'proc':'p','t':5,'set':{'v':2}}{'proc':'p','t':5,'set'"
                 ":{'v':1}}",
                 "5 p t=5 v=2\n5 p t=5 v=1\n7 q t=7\n9 p t=9\n");
}

TEST(order_is_by_hlc_even_where_t_steps_back)
{
    assert_reads("{'proc':'p','t':3,'hlc':[20,1]}{'proc':'p','t':10,'hlc':[20,0]}{'proc':'q','hlc':[4,0]}",
                 "4 q hlc=4.0\n10 p t=10 hlc=20.0\n10 p t=3 hlc=20.1\n");
}

TEST(an_hlc_on_some_lines_is_carried_to_the_others)
{
    assert_reads(
        "{'proc':'p','t':1}{'proc':'p','t':2,'hlc':[9,1]}{'proc':'p','t':2,'hlc':[9,0]}{'proc':'p','t':3}",
        "1 p t=1 hlc=1.0\n2 p t=2 hlc=9.0\n2 p t=2 hlc=9.1\n3 p t=3 hlc=9.2\n");
}

TEST(a_loss_is_a_doubt_since_the_event_before)
{
    assert_reads_with_doubts("{'proc':'p','t':5}{'proc':'q','t':6}{'proc':'p','t':9,'lost':3}",
                             "5 p t=5\n6 q t=6\n9 p t=9 lost 3\n", "lost p from t=5 to t=9: p lost 3 events");
    assert_reads_with_doubts("{'proc':'p','t':9,'lost':1}", "9 p t=9 lost 1\n", "from the beginning to t=9");
    assert_reads_with_doubts("{'proc':'p','t':5}{'proc':'p','t':9,'lost':1,'since':2}",
                             "5 p t=5\n9 p t=9 lost 1\n", "from t=2 to t=9");
    assert_reads("{'proc':'p','t':9,'lost':0}", "9 p t=9\n");
}

TEST(a_doubt_comes_before_the_watermark_passes_it)
{
    struct transcript transcript;
    struct error error;
    char *text = xstrdup("{'proc':'p','t':300}{'proc':'p','t':2000,'lost':1}");

    for (int t = 0; t < 1000; t++) {
        char *longer = xasprintf("%s{'proc':'q','t':%d}", text, t);

        free(text);
        text = longer;
    }
    assert_ok(read_lines(text, &transcript, &error), &error);
    assert_contains(transcript.doubts, "from t=300 to t=2000");
    transcript_free(&transcript);
    free(text);
}

TEST(reports_of_the_papers_figure_become_events)
{
    assert_reads("{'proc':'p2','sender':'p1','sent':[51,0],'received':[54,0]}"
                 "{'proc':'p1','var':'v','value':true,'from':[45,0],'to':[50,0]}"
                 "{'proc':'p1','var':'v','value':false,'from':[0,0],'to':[45,0]}"
                 "{'proc':'p2','var':'v','value':false,'from':[0,0],'to':[55,0]}"
                 "{'proc':'p2','var':'v','value':true,'from':[55,0],'to':[60,0]}",
                 "0 p2 hlc=0.0 start v=0\n0 p1 hlc=0.0 start v=0\n45 p1 hlc=45.0 v=1\n"
                 "50 p1 hlc=50.0 v=0 (the end of its report?)\n51 p1 hlc=51.0 send p1@51 x1\n"
                 "54 p2 hlc=54.0 recv p1@51\n55 p2 hlc=55.0 v=1\n60 p2 hlc=60.0 end\n60 p1 hlc=60.0 end\n");
}

TEST(reports_at_one_stamp_are_one_event_and_a_shared_send_is_one_send)
{
    assert_reads("{'proc':'a','var':'v','value':1,'from':[5,2],'to':[9,0]}"
                 "{'proc':'a','var':'w','value':1,'from':[5,2],'to':[9,0]}"
                 "{'proc':'a','var':'w','value':1,'from':[5,2],'to':[9,0]}"
                 "{'proc':'b','sender':'a','sent':[5,2],'received':[6,0]}"
                 "{'proc':'b','sender':'a','sent':[5,2],'received':[6,0]}"
                 "{'proc':'c','sender':'a','sent':[5,2],'received':[7,0]}"
                 "{'proc':'c','sender':'b','sent':[6,0],'received':[7,0]}",
                 "5 a hlc=5.2 start v=1 w=1 send a+2@5 x2\n6 b hlc=6.0 recv a+2@5 send b@6 x1\n"
                 "7 c hlc=7.0 recv a+2@5\n7 c hlc=7.0 recv b@6\n9 a hlc=9.0 end\n");
}

TEST(nothing_is_made_up_after_the_last_report_of_an_integer)
{
    assert_reads("{'proc':'a','var':'n','value':5,'from':[0,0],'to':[9,0]}"
                 "{'proc':'b','var':'n','value':6,'from':[0,0],'to':[20,0]}",
                 "0 a hlc=0.0 start n=5\n0 b hlc=0.0 start n=6\n9 a hlc=9.0 end\n20 b hlc=20.0 end\n");
}

TEST(a_missing_report_is_a_doubt_unless_it_can_be_told)
{
    assert_reads("{'proc':'a','var':'v','value':true,'from':[1,0],'to':[2,0]}"
                 "{'proc':'a','var':'v','value':true,'from':[4,0],'to':[5,0]}",
                 "1 a hlc=1.0 start v=1\n2 a hlc=2.0 v=0 (the end of its report?)\n4 a hlc=4.0 v=1\n5 a "
                 "hlc=5.0 end\n");
    assert_reads_with_doubts("{'proc':'a','var':'v','value':false,'from':[1,0],'to':[2,0]}"
                             "{'proc':'a','var':'v','value':false,'from':[4,0],'to':[5,0]}",
                             "1 a hlc=1.0 start v=0\n4 a hlc=4.0 v=0\n5 a hlc=5.0 end\n",
                             "from t=2 to t=4: a report of a.v is missing");
}

TEST(bad_lines_are_refused_with_the_line_and_the_cause)
{
    static const char *const cases[][2] = {
        {"{'proc':'p','t':1.5}", ":2: 't' is 1.5, which has a fractional part"},
        {"{'proc':'p','t':'2023-11-14T22:13:20'}", "has no time zone"},
        {"{'proc':'p','t':'2023-02-30T00:00:00Z'}", "RFC 3339"},
        {"{'proc':'p','t':'2023-11-14T22:13:20.0000000001Z'}", "fractional nanosecond"},
        {"{'proc':'p','t':'9999-01-01T00:00:00Z'}", "outside the years"},
        {"{'proc':'p','t':9223372036854775807}", "infinity"},
        {"{'proc':'p','t':1,'send':'m1'}", ":2: message 'm1' is sent twice, here and at "},
        {"{'proc':'p'}", ":2: the line has no time"},
        {"{'t':1}", ":2: the line has no 'proc'"},
        {"{'proc':'','t':1}", "is empty"},
        {"{'proc':'a\\u0000b','t':1}", "holds a NUL"},
        {"{'proc':'p','t':1,'t':2}", "'t' is given twice"},
        {"{'proc':'p','t':1,'set':{'v':1,'v':2}}", "'v' is set twice"},
        {"{'proc':'p','t':1,'set':{'v':null}}", "'v' must be an integer, true or false, or a string"},
        {"{'proc':'p','t':1,'set':{'v':['a']}}", "'v' must be an integer"},
        {"{'proc':'p','t':1,'set':{'v':'99999999999999999999'}}", "does not fit"},
        {"{'proc':'p','t':1,'set':{'v':'a\\u0000b'}}", "'v' has a string that holds a NUL"},
        {"{'proc':'p','t':1,'set':{'v':'1\\u0000'}}", "'v' has a string that holds a NUL"},
        {"{'proc':'p','t':1,'set':{'v':{'a\\u0000b':1}}}", "'v' has a key that holds a NUL"},
        {"{'proc':'p','t':1,'set':{'v':{'a':{'b':1}}}}", "'v[a]' must be an integer"},
        {"{'proc':'p','t':1,'set':{'v':{'a':0.5}}}", "'v[a]' is 0.5"},
        {"{'proc':'p','t':1,'set':{'v':{'a':1,'b':1,'a':0}}}", "'v[a]' is set twice"},
        {"{'proc':'p','t':1,'set':{'v':{'a':1},'v':{'b':1}}}", "'v' is set twice"},
        {"{'proc':'p','t':1,'set':{'v':0.5}}", "fractional"},
        {"{'proc':'p','t':1,'set':[1]}", "'set' must be an object"},
        {"{'proc':'p','t':1,'recv':['a','b']}", "'recv' must be one name"},
        {"{'proc':'p','t':1,'exit':'yes'}", "'exit' must be true or false"},
        {"{'proc':'p','t':1,'lost':-1}", "'lost' must be"},
        {"{'proc':'p','hlc':[1,-1]}", "'hlc' must be [l, c]"},
        {"{'proc':'p','hlc':[1,0]}", ":1: the events of 'p' cannot be put in order"},
        {"{'proc':'q','var':'v','value':1,'from':[1,0]}", "needs 'var', 'value', 'from' and 'to'"},
        {"{'proc':'q','var':null,'value':1,'from':[1,0],'to':[2,0]}", "needs 'var', 'value'"},
        {"{'proc':'q','sent':[1,0],'received':[2,0]}", "needs 'sender', 'sent'"},
        {"{'proc':'q','var':'v','value':1,'from':[2,0],'to':[1,0]}", "'from' is after its 'to'"},
        {"{'proc':'q','var':'v','value':1,'from':[1,0],'to':[5,0]}\n{'proc':'q','var':'v','value':0,'from':["
         "4,0],'to':[6,0]}",
         ":3: this report of 'v' overlaps"},
        {"{'proc':'p','t':1\n{'proc':'p','t':2}",
         ":2: the object that begins here is not valid JSON by line 3"},
        {"{'proc':'p','t':", ":2: the text ends inside this object"},
        {"[{'proc':'p','t':1},", "the text ends inside the array"},
        {"'proc", ":2: not valid JSON"},
        {"tru", ":2: not valid JSON"},
        {"{'proc':'p','t':NaN}", "near 'NaN}'"},
        {"{'proc':'p','t':1,}", "trailing comma"},
        {"[{'proc':'p','t':1},\n]", "trailing comma"},
        {"42", ":2: an event must be a JSON object"},
        {"{'proc':'caf\xe9','t':1}", ":2: the text is not UTF-8"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char *text = xasprintf("{'proc':'p','t':0,'send':'m1'}\n%s", cases[i][0]);

        assert_refused(text, cases[i][1]);
        free(text);
    }
    assert_refused("", "the trace is empty");
    assert_refused("\xef\xbb\xbf \r\n[]\n", "the trace is empty");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_line_is_one_event_with_all_its_keys),
        cmocka_unit_test(other_keys_are_ignored_whatever_they_hold),
        cmocka_unit_test(times_are_exact),
        cmocka_unit_test(values_reach_the_ends_of_64_bits),
        cmocka_unit_test(a_string_is_an_integer_only_if_it_spells_one),
        cmocka_unit_test(an_object_sets_a_variable_for_each_key),
        cmocka_unit_test(ids_are_kept_exactly),
        cmocka_unit_test(order_is_by_t_with_ties_as_given),
        cmocka_unit_test(order_is_by_hlc_even_where_t_steps_back),
        cmocka_unit_test(an_hlc_on_some_lines_is_carried_to_the_others),
        cmocka_unit_test(a_loss_is_a_doubt_since_the_event_before),
        cmocka_unit_test(a_doubt_comes_before_the_watermark_passes_it),
        cmocka_unit_test(reports_of_the_papers_figure_become_events),
        cmocka_unit_test(reports_at_one_stamp_are_one_event_and_a_shared_send_is_one_send),
        cmocka_unit_test(nothing_is_made_up_after_the_last_report_of_an_integer),
        cmocka_unit_test(a_missing_report_is_a_doubt_unless_it_can_be_told),
        cmocka_unit_test(bad_lines_are_refused_with_the_line_and_the_cause),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
