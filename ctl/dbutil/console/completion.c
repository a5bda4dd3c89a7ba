#include "ctl/dbutil/console/completion.h"

#include <strings.h>

#include "common/base/memory.h"
#include "ctl/dbutil/console/grammar.h"
#include "ctl/dbutil/spelling.h"

/* One press of Tab. */
struct request {
    struct grammar_prediction prediction;
    struct prompt_offers *offers;
};

static bool completion_is_word_character(char letter)
{
    return (uint8_t)letter > ' ' && !strchr(";,:()={}[]!.\"", letter);
}

static void completion_offer_name(const struct request *request, const char *name, bool is_plain)
{
    const char *begun = request->prediction.open_string;
    struct buffer word = {0};
    spelling_append_escaped(&word, name);
    if (!begun && is_plain) {
        prompt_offer(request->offers, name);
    } else if (!begun) {
        prompt_offer_quoted(request->offers, buffer_get_text(&word));
    } else if (strncasecmp(buffer_get_text(&word), begun, strlen(begun)) == 0) {
        buffer_print(&word, "\"");
        prompt_offer(request->offers, buffer_get_text(&word) + strlen(begun));
    }
    buffer_free(&word);
}

/* Offers the name of a database, or of a part of its structure. */
static void completion_offer_part(const struct request *request, const char *name)
{
    completion_offer_name(request, name, spelling_is_plain(name));
}

static void completion_offer_names(const struct request *request, const struct catalog *catalog)
{
    uint32_t kinds = request->prediction.names;
    const Access__Catalog *lists = &catalog->lists;
    const struct schema *schema = &catalog->database.schema;
    for (size_t i = 0; (kinds & GRAMMAR_DATABASES) && i < lists->n_database_names; i++) {
        completion_offer_part(request, lists->database_names[i]);
    }
    for (size_t i = 0; (kinds & GRAMMAR_USERS) && i < lists->n_users; i++) {
        completion_offer_name(request, lists->users[i]->name, false);
    }
    for (size_t i = 0; (kinds & GRAMMAR_GROUPS) && i < lists->n_groups; i++) {
        completion_offer_name(request, lists->groups[i]->name, false);
    }
    for (uint32_t i = 0; (kinds & GRAMMAR_SETS) && i < schema->set_count; i++) {
        if (catalog->database.sets[i].visible) {
            completion_offer_part(request, schema->sets[i].name);
        }
    }
    if (!catalog_shows_structure(catalog)) {
        return;
    }
    for (uint32_t i = 0; (kinds & GRAMMAR_ITEMS) && i < schema->item_count; i++) {
        completion_offer_part(request, schema->items[i].name);
    }
    for (uint32_t i = 0; (kinds & GRAMMAR_INDEX_ITEMS) && i < schema->index_item_count; i++) {
        completion_offer_part(request, schema->index_items[i].name);
    }
}

/* Returns the names for the database that the text has chosen, or else for the current one. */
static const struct catalog *completion_fetch(const struct completion *completion,
                                              const char *chosen)
{
    struct runner *runner = completion->runner;
    struct completion_names *names = completion->names;
    char database[sizeof names->database];
    struct error error;
    if (!chosen || !schema_copy_database_name(database, chosen, &error)) {
        memcpy(database, runner->database, sizeof database);
    }
    if (!names->is_fetched || strcmp(names->database, database) != 0) {
        names->is_fetched = true;
        memcpy(names->database, database, sizeof database);
        if (runner_connect(runner, &error)) {
            catalog_fetch(&names->catalog, runner->client_session, database, &error);
        }
    }
    return &names->catalog;
}

static void completion_list_words(const struct prompt_completer *completer, const char *before,
                                  struct prompt_offers *offers)
{
    const struct completion *completion = (const struct completion *)completer;
    struct arena arena = {0};
    struct buffer text = {0};
    buffer_append(&text, buffer_view(completion->earlier));
    buffer_print(&text, "%s", before);
    struct request request = {grammar_predict(buffer_get_text(&text), &arena), offers};
    char *keywords = arena_copy_text(&arena, request.prediction.keywords);
    while (keywords && !request.prediction.open_string) {
        prompt_offer(offers, strsep(&keywords, " "));
    }
    if (request.prediction.names != 0) {
        completion_offer_names(&request, completion_fetch(completion, request.prediction.database));
    }
    buffer_free(&text);
    arena_free(&arena);
}

void completion_start(struct completion *completion, struct runner *runner,
                      const struct buffer *earlier)
{
    *completion =
        (struct completion){.completer = {completion_is_word_character, completion_list_words},
                            .runner = runner,
                            .earlier = earlier,
                            .names = memory_allocate(1, sizeof *completion->names)};
}

void completion_forget(struct completion *completion)
{
    catalog_free(&completion->names->catalog);
    completion->names->is_fetched = false;
}

void completion_free(struct completion *completion)
{
    completion_forget(completion);
    free(completion->names);
}
