#include "ctl/query/language/procedure_text.h"

#include <strings.h>

#include "common/base/assert.h"
#include "common/base/memory.h"
#include "common/base/text.h"
#include "ctl/query/text/layout.h"

/* A procedure during ALTER. Line 0 is empty, and only has the insertions before the first line. */
struct alteration {
    struct draft_line {
        bool is_deleted;
        struct buffer inserted; /* after it */
    } * lines;
    uint32_t count;
    struct buffer *target; /* where typed lines go, or NULL */
    bool has_ended;
};

static bool procedure_text_add_line(struct buffer *text, const char *line, struct error *error)
{
    if (line[0] != '\0') {
        buffer_print(text, "%s\n", line);
    }
    return text->size <= TEXT_FILE_MAX_BYTES ||
           error_set(error, "a procedure has at most %d MB", TEXT_FILE_MAX_BYTES >> 20);
}

static bool procedure_text_finishes(const struct buffer *line)
{
    const char *text = (const char *)line->data;
    size_t end = line->size - (line->size > 0 && text[line->size - 1] == ';');
    size_t length = strlen("END");
    return end >= length && strncasecmp(text + end - length, "END", length) == 0 &&
           (end == length || strchr("; \t\"", text[end - length - 1]));
}

bool procedure_text_ask(struct console *console, struct buffer *text, struct error *error)
{
    struct buffer line = {0};
    bool ok = true;
    while (ok && !procedure_text_finishes(&line)) {
        ok = console_ask(console, CONSOLE_VERBATIM, LAYOUT_MORE, &line, error);
        if (strcmp(buffer_get_text(&line), "//") == 0) {
            break;
        }
        ok = ok && procedure_text_add_line(text, buffer_get_text(&line), error);
    }
    buffer_free(&line);
    return ok;
}

bool procedure_text_read_file(const char *path, const struct charset *charset, struct buffer *text,
                              struct error *error)
{
    struct script script;
    if (!script_open(&script, path, charset, error)) {
        return false;
    }
    struct buffer line = {0};
    enum script_result result;
    do {
        result = script_take_line(&script, &line, error);
    } while (result == SCRIPT_LINE && procedure_text_add_line(text, buffer_get_text(&line), error));
    script_close(&script);
    buffer_free(&line);
    return result == SCRIPT_END;
}

uint32_t procedure_text_count_lines(const struct buffer *text)
{
    uint32_t count = 0;
    for (size_t i = 0; i < text->size; i++) {
        count += text->data[i] == '\n';
    }
    return count;
}

struct bytes procedure_text_get_lines(const struct buffer *text, uint32_t first, uint32_t last)
{
    size_t start = 0;
    size_t end = 0;
    for (uint32_t line = 1; end < text->size && line <= last; end++) {
        if (text->data[end] == '\n' && ++line == first) {
            start = end + 1;
        }
    }
    return end > 0 ? bytes_make(text->data + start, end - start) : (struct bytes){0};
}

static bool procedure_text_run_directive(struct alteration *alteration, struct lexer *lexer)
{
    lexer_take(lexer, "/");
    bool inserts = lexer_take_keyword(lexer, "I[NSERT]");
    bool replaces = !inserts && lexer_take_keyword(lexer, "R[EPLACE]");
    if (!inserts && !replaces && !lexer_take_keyword(lexer, "D[ELETE]")) {
        alteration->has_ended = lexer_take_keyword(lexer, "E[ND]") && lexer_peek(lexer) == '\0';
        return alteration->has_ended ||
               lexer_fail(lexer, lexer->text, "expected /I,m or /R,m,n or /D,m,n or /E");
    }
    uint32_t first;
    if (!lexer_expect(lexer, ",") ||
        !lexer_expect_number(lexer, "a line", inserts ? 0 : 1, alteration->count, &first)) {
        return false;
    }
    uint32_t last = first;
    if ((!inserts && lexer_take(lexer, ",") &&
         !lexer_expect_number(lexer, "a line", first, alteration->count, &last)) ||
        !lexer_expect_end(lexer)) {
        return false;
    }
    CHECK(last <= alteration->count && alteration->lines);
    for (uint32_t i = first; !inserts && i <= last; i++) {
        alteration->lines[i].is_deleted = true;
    }
    alteration->target = inserts || replaces ? &alteration->lines[first].inserted : NULL;
    return true;
}

bool procedure_text_alter(struct console *console, struct buffer *text, struct fault *fault)
{
    struct alteration alteration = {.count = procedure_text_count_lines(text)};
    alteration.lines = memory_allocate(alteration.count + 1, sizeof *alteration.lines);
    struct buffer line = {0};
    bool ok = true;
    while (ok && !alteration.has_ended) {
        ok = console_ask(console, CONSOLE_VERBATIM, LAYOUT_MORE, &line, &fault->error);
        struct lexer lexer = lexer_start(buffer_get_text(&line), fault);
        if (!ok || line.size == 0) {
            continue;
        }
        if (strcmp(lexer.text, "//") == 0) {
            alteration.target = NULL;
        } else if (alteration.target && lexer_peek(&lexer) != '/') {
            ok = procedure_text_add_line(alteration.target, lexer.text, &fault->error);
        } else if (!procedure_text_run_directive(&alteration, &lexer)) {
            ok = !console_get_script(console, CONSOLE_VERBATIM);
        }
        if (ok && error_is_set(&fault->error)) {
            console_report_fault(console, fault);
        }
    }
    struct buffer old = *text;
    char *rest = buffer_get_text(&old);
    *text = (struct buffer){0};
    for (uint32_t i = 0; i <= alteration.count; i++) {
        const char *kept = i > 0 ? text_take_line(&rest) : NULL;
        if (kept && !alteration.lines[i].is_deleted) {
            buffer_print(text, "%s\n", kept);
        }
        buffer_append(text, buffer_view(&alteration.lines[i].inserted));
        buffer_free(&alteration.lines[i].inserted);
    }
    buffer_free(&old);
    buffer_free(&line);
    free(alteration.lines);
    return ok;
}

void procedure_text_join(const struct buffer *text, char separator, struct buffer *command)
{
    for (size_t i = 0; i < text->size; i++) {
        if (text->data[i] != '\n') {
            *buffer_extend(command, 1) = text->data[i];
            continue;
        }
        while (command->size > 0 && command->data[command->size - 1] == ' ') {
            command->size--;
        }
        if (command->size > 0 && command->data[command->size - 1] == '&') {
            command->size--;
        } else {
            *buffer_extend(command, 1) = (uint8_t)separator;
        }
    }
}
