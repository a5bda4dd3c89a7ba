/* The utilities' prompt in a real terminal. With an argument, this is the program that prompts. */
#include <locale.h>

#include "ctl/prompt/prompt.h"
#include "tests/support/cluster/terminal.h"

#define PROGRAM TEST_BUILD_DIRECTORY "/tests/test_prompt echo"
#define HISTORY ".local/state/eloquorum/echo_history"

static bool echo_is_word_character(char letter)
{
    return letter != ' ';
}

static void echo_list_words(const struct prompt_completer *completer, const char *before,
                            struct prompt_offers *offers)
{
    (void)completer;
    static const char *const words[] = {"ORDERS", "ORDER-NO", "ORDERS", "größe", "grün", "bell\a"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        prompt_offer(offers, strcmp(before, "only ") == 0 ? "THIS" : words[i]);
    }
}

/* Prints each line in brackets. The lines "secret" and "draft" try the other ways to read. */
static int echo_run(void)
{
    static const struct prompt_completer completer = {echo_is_word_character, echo_list_words};
    setlocale(LC_CTYPE, "");
    struct prompt *prompt = prompt_create("echo", &completer);
    struct buffer line = {0};
    for (enum prompt_result result; (result = prompt_read(prompt, "> ", &line)) != PROMPT_END;) {
        prompt_remember(prompt, buffer_get_text(&line));
        if (strcmp(buffer_get_text(&line), "secret") == 0) {
            result = prompt_read_secret(prompt, "Password: ", &line);
            printf("%zu bytes\n", line.size);
            line.size = 0;
        } else if (strcmp(buffer_get_text(&line), "draft") == 0) {
            result = prompt_edit(prompt, "edit: ", "süß\tsauer", &line);
        }
        printf("[%s]\n", result == PROMPT_LINE ? buffer_get_text(&line) : "interrupted");
    }
    buffer_free(&line);
    prompt_destroy(prompt);
    return 0;
}

static void check_completion(struct terminal *terminal)
{
    terminal_press(terminal, "o Tab");
    assert_contains(terminal_await_last(terminal, "> ORDER"), "\nORDER-NO  ORDERS\n");
    terminal_press(terminal, "s Tab");
    terminal_await_last(terminal, "> ORDERS");
    terminal_type(terminal, "g\t");
    terminal_await_last(terminal, "> ORDERS gr");
    terminal_type(terminal, "ö\t");
    terminal_await_last(terminal, "> ORDERS größe");
    terminal_type(terminal, "\nonly \t");
    assert_contains(terminal_await_last(terminal, "> only THIS"), "[ORDERS größe ]");
    terminal_press(terminal, "C-c");
    terminal_await_last(terminal, "[interrupted]\n>");
    terminal_press(terminal, "Tab");
    assert_null(strstr(terminal_await(terminal, "grün"), "bell"));
}

static void check_other_reads(struct terminal *terminal)
{
    terminal_type(terminal, "secret\n");
    terminal_await_last(terminal, "Password:");
    terminal_type(terminal, "hush\n");
    assert_null(strstr(terminal_await_last(terminal, "4 bytes\n[]\n>"), "hush"));
    terminal_type(terminal, "draft\n");
    terminal_await_last(terminal, "edit: süß sauer");
    terminal_press(terminal, "Home Right DC u End BSpace Enter");
    terminal_await(terminal, "[suß saue]");
}

TEST(test_lines_are_edited_completed_and_remembered)
{
    struct cluster *cluster = cluster_create_empty();
    struct terminal *terminal = terminal_start(cluster, "stty -g >before; " PROGRAM " && "
                                                        "LC_ALL=C " PROGRAM " && stty -g >after");
    terminal_await_last(terminal, ">");
    check_completion(terminal);
    check_other_reads(terminal);
    terminal_type(terminal, "één\néén\n");
    terminal_await_last(terminal, "[één]\n> één\n[één]\n>");
    terminal_press(terminal, "C-d");
    terminal_await_last(terminal, "> ^D\n>");
    terminal_press(terminal, "Up ö Enter");
    terminal_await_last(terminal, "[éénö]\n>");
    terminal_press(terminal, "C-d");
    assert_int_equal(terminal_await_exit(terminal), 0);
    terminal_stop(terminal);
    assert_prints(cluster, "600\nORDERS größe \nsecret\ndraft\néén\néénö\n",
                  "cmp before after && stat -c %%a " HISTORY " && cat " HISTORY);
    cluster_destroy(cluster);
}

TEST(test_pasted_lines_all_arrive_and_the_history_is_bounded)
{
    struct cluster *cluster = cluster_create_empty();
    assert_runs(cluster, "mkdir -p .local/state/eloquorum && seq 990 >" HISTORY);
    struct terminal *terminal = terminal_start(cluster, PROGRAM);
    terminal_await_last(terminal, ">");
    struct buffer text = {0};
    for (int i = 1; i <= 200; i++) {
        buffer_print(&text, "o\tthis is pasted line number %d\n", i);
    }
    terminal_type(terminal, buffer_get_text(&text));
    buffer_free(&text);
    terminal_await(terminal, "[o this is pasted line number 200]");
    terminal_stop(terminal);
    assert_runs(cluster, "{ seq 191 990; seq -f 'o this is pasted line number %%g' 200; } | "
                         "cmp - " HISTORY);
    cluster_destroy(cluster);
}

TEST(test_keys_typed_ahead_count_and_no_home_is_needed)
{
    struct cluster *cluster = cluster_create_empty();
    struct terminal *terminal =
        terminal_start(cluster, "mkfifo go; touch file; echo ready; cat go; "
                                "XDG_STATE_HOME=$PWD/file " PROGRAM "\n"
                                "read -r line; echo \"shell: $line.\"");
    terminal_await(terminal, "ready");
    terminal_type(terminal, "early\n\004later\n");
    terminal_await(terminal, "later");
    assert_runs(cluster, ": >go");
    assert_contains(terminal_await(terminal, "shell: later."), "[early]");
    terminal_stop(terminal);
    cluster_destroy(cluster);
}

int main(int count, char **arguments)
{
    if (count == 2 && strcmp(arguments[1], "echo") == 0) {
        return echo_run();
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_lines_are_edited_completed_and_remembered),
        cmocka_unit_test(test_pasted_lines_all_arrive_and_the_history_is_bounded),
        cmocka_unit_test(test_keys_typed_ahead_count_and_no_home_is_needed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
