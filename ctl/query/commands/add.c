#include "ctl/query/commands/add.h"

#include "common/base/text.h"
#include "ctl/query/language/terms.h"
#include "ctl/query/text/interrupt.h"
#include "ctl/query/text/layout.h"

enum {
    MODE_UPDATE_ONLY = 2,
    MODE_FIRST_READ_ONLY = 5,
    PROMPT_MAX_BYTES = 48
};

enum outcome {
    OUTCOME_GIVEN,
    OUTCOME_ENDED, /* by //, or by the end of the input between two entries */
    OUTCOME_FAILED
};

bool add_check_access(const struct data_set *set, bool needs_all, struct error *error)
{
    uint32_t mode = set->database->mode;
    if (mode >= MODE_FIRST_READ_ONLY || (mode == MODE_UPDATE_ONLY && needs_all)) {
        return error_set(error, "%s is open in mode %u, which does not allow this; MODE=1 does",
                         set->database->name, mode);
    }
    if (set->database->properties.subsystem == SUBSYSTEM_READ) {
        return error_set(error, "%s has the property SUBSYSTEM=READ, so query3k may not change it",
                         set->database->name);
    }
    if (set->kind == SET_AUTOMATIC) {
        return error_set(error, "%s is an automatic master, which changes only with its details",
                         set->name);
    }
    return set->is_writable || error_set(error, LAYOUT_ILLEGAL_ACCESS);
}

/* Reports the error and returns true, if a person is there to correct it. */
static bool add_can_retry(struct query *query)
{
    if (console_get_script(&query->console, CONSOLE_ANSWER) || interrupt_is_pending()) {
        return false;
    }
    console_report_fault(&query->console, &query->fault);
    return true;
}

static bool add_store_answer(const struct data_set *set, const struct item *item,
                             struct buffer *answer, uint8_t *value, struct error *error)
{
    if (!terms_unquote(answer) && item->letter == 'U') {
        element_upshift(answer);
    }
    return element_parse_new(item, set->database->charset, buffer_view(answer), value, error);
}

static enum outcome add_ask_element(struct query *query, const struct data_set *set,
                                    const struct field *field, uint32_t element, uint8_t *entry,
                                    struct buffer *answer)
{
    struct error *error = &query->fault.error;
    char name[ELEMENT_NAME_MAX_BYTES];
    char prompt[PROMPT_MAX_BYTES];
    element_format_name(field->item, element, name);
    snprintf(prompt, sizeof prompt, LAYOUT_ADD_PROMPT, name);
    size_t offset = field->offset + element * field->item->size;
    for (;;) {
        enum script_result result =
            console_read(&query->console, CONSOLE_ANSWER, prompt, answer, error);
        if (result == SCRIPT_END && offset > 0) {
            error_set(error, "the input ends before %s, so the last entry was not added", name);
            return OUTCOME_FAILED;
        }
        if (result != SCRIPT_LINE) {
            return result == SCRIPT_END ? OUTCOME_ENDED : OUTCOME_FAILED;
        }
        const char *text = buffer_get_text(answer);
        if (strcmp(text + strspn(text, " \t"), "//") == 0) {
            return OUTCOME_ENDED;
        }
        if (answer->size == 0 && !field->is_key && !field->is_search && !field->is_sort) {
            memset(entry + offset, 0, field->item->size);
            return OUTCOME_GIVEN;
        }
        if (answer->size > 0 && add_store_answer(set, field->item, answer, entry + offset, error)) {
            return OUTCOME_GIVEN;
        }
        if (error_is_set(error) && !add_can_retry(query)) {
            return OUTCOME_FAILED;
        }
    }
}

static enum outcome add_ask_entry(struct query *query, const struct data_set *set, uint8_t *entry)
{
    struct buffer answer = {0};
    enum outcome outcome = OUTCOME_GIVEN;
    for (size_t i = 0; i < set->field_count; i++) {
        for (uint32_t k = 0; outcome == OUTCOME_GIVEN && k < set->fields[i].item->count; k++) {
            outcome = add_ask_element(query, set, &set->fields[i], k, entry, &answer);
        }
    }
    buffer_free(&answer);
    return outcome;
}

static bool add_put(struct query *query, const struct compound *compound, const uint8_t *entry)
{
    struct error *error = &query->fault.error;
    const struct data_set *set = compound->parts[0].set;
    struct work work = query_make_work(query);
    int status[DATABASE_STATUS_WORDS] = {S_OK};
    bool ok = work_lock(&work, compound, 0, 1, SET_WRITE_LOCK, error) &&
              (idb_put(set->database->id, &set->number, 1, status, "@", entry) == S_OK ||
               database_explain(set, status, error));
    /* The entry's fate is settled, whatever becomes of the lock. */
    work_unlock(&work, true, &(struct error){0});
    if (!ok && status[0] != S_UNKNOWN) {
        error_wrap(error, "the entry was not added");
    }
    return ok;
}

bool add_run(struct query *query, struct lexer *lexer)
{
    struct compound compound = {0};
    struct naming naming = query_make_naming(query, lexer, &compound);
    lexer_take(lexer, ",");
    struct data_set *set = naming_take_set(&naming);
    if (!set || !terms_expect_end(lexer) || !add_check_access(set, true, &query->fault.error)) {
        return false;
    }
    compound_add_part(&compound, set, set->name);
    for (;;) {
        uint8_t entry[MAX_REC_LEN];
        enum outcome outcome = add_ask_entry(query, set, entry);
        if (outcome != OUTCOME_GIVEN) {
            return outcome == OUTCOME_ENDED;
        }
        if (!add_put(query, &compound, entry) && !add_can_retry(query)) {
            return false;
        }
        if (query->console.is_interactive || !query->console.is_quiet) {
            console_say(&query->console, "%s", "");
        }
    }
}
