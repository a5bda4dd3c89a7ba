#include "ctl/query/commands/completion.h"

#include <strings.h>

#include "ctl/query/commands/vocabulary.h"

static bool completion_is_word_character(char letter)
{
    return letter != '\0' && schema_is_name_character(letter);
}

static void completion_offer_fields(const struct data_set *set, struct prompt_offers *offers)
{
    for (size_t i = 0; i < set->field_count; i++) {
        prompt_offer(offers, set->fields[i].item->name);
    }
}

/* Offers the items of the set whose name stands just before the final point of `before`. */
static void completion_offer_members(const struct query *query, const char *before,
                                     struct prompt_offers *offers)
{
    const char *end = before + strlen(before) - 1;
    const char *start = end;
    while (start > before && completion_is_word_character(start[-1])) {
        start--;
    }
    struct lexer lexer = lexer_start(start, NULL);
    struct lexer_word name;
    lexer_take_word(&lexer, &name);
    for (size_t i = 0; i < DATABASES_MAX; i++) {
        const struct database *database = query->databases.open[i];
        const struct data_set *set = database ? database_find_set(database, name.text) : NULL;
        if (set) {
            completion_offer_fields(set, offers);
        }
    }
}

static void completion_offer_names(const struct query *query, bool offers_items,
                                   struct prompt_offers *offers)
{
    for (size_t i = 0; i < DATABASES_MAX; i++) {
        const struct database *database = query->databases.open[i];
        for (size_t k = 0; database && k < database->set_count; k++) {
            prompt_offer(offers, database->sets[k].name);
        }
        for (size_t k = 0; database && offers_items && k < database->item_count; k++) {
            prompt_offer(offers, database->items[k].name);
        }
    }
}

static void completion_offer_keywords(const char *keywords, struct prompt_offers *offers)
{
    struct lexer lexer = lexer_start(keywords, NULL);
    struct lexer_word word;
    while (lexer_take_word(&lexer, &word)) {
        prompt_offer(offers, word.text);
    }
}

static void completion_list_words(const struct prompt_completer *completer, const char *before,
                                  struct prompt_offers *offers)
{
    const struct query *query = ((const struct completion *)completer)->query;
    struct fault ignored;
    struct lexer lexer = lexer_start(before, &ignored);
    bool is_first_word = lexer_peek(&lexer) == '\0';
    const struct command *command = is_first_word ? NULL : vocabulary_take_command(&lexer);
    if (is_first_word ||
        (command && strcmp(command->name, "HELP") == 0 && lexer_peek(&lexer) == '\0')) {
        for (size_t i = 0; vocabulary_get(i); i++) {
            prompt_offer(offers, vocabulary_get(i)->name);
        }
        return;
    }
    if (before[strlen(before) - 1] == '.') {
        completion_offer_members(query, before, offers);
        return;
    }
    /* A later line of a report has no command, or one that only seems to be. */
    bool is_statement = !command || lexer_peek(&lexer) == ',';
    if (!is_statement) {
        completion_offer_keywords(command->keywords, offers);
    }
    if (is_statement || command->names != COMMAND_NAMES_NONE) {
        completion_offer_names(query, is_statement || command->names == COMMAND_NAMES_ALL, offers);
    }
}

struct completion completion_make(const struct query *query)
{
    return (struct completion){{completion_is_word_character, completion_list_words}, query};
}
