#include "ctl/query/language/naming.h"

#include <strings.h>

#include "common/base/assert.h"
#include "common/base/suggestion.h"
#include "common/base/text.h"
#include "ctl/query/text/layout.h"

/* The sets or parts among which an item's name could be meant. */
struct candidates {
    struct candidate {
        const char *name;
        struct data_set *set;
        uint32_t part;
    } list[MAX_SET_CNT];
    size_t count;
};

/* A name matches without the group and account that follow it on an HP 3000. */
static bool naming_is_database(const struct database *database, const char *name)
{
    size_t length = strlen(name);
    return database && strncmp(database->name, name, length) == 0 &&
           (database->name[length] == '\0' || database->name[length] == '.');
}

struct database *naming_find_database(const struct naming *naming, const struct lexer_word *base,
                                      size_t *slot)
{
    struct suggestion suggestion = {.given = base->text};
    for (size_t i = 0; i < DATABASES_MAX; i++) {
        struct database *database = naming->databases->open[i];
        if (naming_is_database(database, base->text)) {
            if (slot) {
                *slot = i;
            }
            return database;
        }
        if (database) {
            suggestion_consider(&suggestion, database->name);
        }
    }
    lexer_fail(naming->lexer, base->place, "no database %s is open", base->text);
    suggestion_explain(&suggestion, &naming->lexer->fault->error);
    return NULL;
}

struct database *naming_get_primary(const struct naming *naming)
{
    if (!naming->databases->open[0]) {
        error_set(&naming->lexer->fault->error,
                  "no database is open; open one with DATA-BASE=name");
    }
    return naming->databases->open[0];
}

/* Lists the databases that a name may belong to: the one named, or first those of DBLIST. */
static size_t naming_list_databases(const struct naming *naming, const struct lexer_word *base,
                                    struct database *list[DATABASES_MAX])
{
    const struct databases *databases = naming->databases;
    size_t count = 0;
    for (uint32_t turn = 1; turn <= DATABASES_MAX + 1; turn++) {
        for (size_t i = 0; i < DATABASES_MAX; i++) {
            struct database *database = databases->open[i];
            if (database && databases->ranks[i] == turn % (DATABASES_MAX + 1) &&
                (base->text[0] == '\0' || naming_is_database(database, base->text))) {
                list[count++] = database;
            }
        }
    }
    return count;
}

bool naming_refuse(const struct naming *naming, const struct lexer_word *name, bool among_sets,
                   bool among_items)
{
    struct database *list[DATABASES_MAX];
    size_t count = naming_list_databases(naming, &(struct lexer_word){0}, list);
    if (count == 0) {
        return naming_get_primary(naming) != NULL;
    }
    struct suggestion suggestion = {.given = name->text};
    for (size_t i = 0; i < count; i++) {
        for (size_t k = 0; among_sets && k < list[i]->set_count; k++) {
            suggestion_consider(&suggestion, list[i]->sets[k].name);
        }
        for (size_t k = 0; among_items && k < list[i]->item_count; k++) {
            suggestion_consider(&suggestion, list[i]->items[k].name);
        }
    }
    const char *what = among_items ? "item" : "data set";
    if (among_items && among_sets) {
        what = "data set or item";
    }
    lexer_fail(naming->lexer, name->place, "there is no %s %s that you may read", what, name->text);
    if (suggestion.distance == 0) {
        return false; /* It is in another database than the one named, or in no set. */
    }
    return suggestion_explain(&suggestion, &naming->lexer->fault->error);
}

static struct data_set *naming_look_up_set(const struct naming *naming,
                                           const struct lexer_word *base,
                                           const struct lexer_word *name)
{
    struct database *list[DATABASES_MAX];
    size_t count = naming_list_databases(naming, base, list);
    struct data_set *set = NULL;
    for (size_t i = 0; i < count && !set; i++) {
        set = database_find_set(list[i], name->text);
    }
    return set;
}

struct data_set *naming_find_set(const struct naming *naming, const struct lexer_word *base,
                                 const struct lexer_word *name)
{
    if (base->text[0] != '\0' && !naming_find_database(naming, base, NULL)) {
        return NULL;
    }
    struct data_set *set = naming_look_up_set(naming, base, name);
    if (!set) {
        naming_refuse(naming, name, true, false);
    }
    return set;
}

struct data_set *naming_take_set(const struct naming *naming)
{
    struct lexer_word base = {0};
    struct lexer_word name;
    lexer_take_base(naming->lexer, &base);
    if (!lexer_expect_word(naming->lexer, "the name of a data set", &name)) {
        return NULL;
    }
    return naming_find_set(naming, &base, &name);
}

struct data_set *naming_take_set_alone(const struct naming *naming, bool prefers_item)
{
    struct lexer ahead = *naming->lexer;
    struct lexer_word base = {0};
    struct lexer_word name;
    lexer_take_base(&ahead, &base);
    if (!lexer_take_word(&ahead, &name) ||
        (lexer_peek(&ahead) != '\0' && strchr(".,(", *ahead.at))) {
        return NULL;
    }
    struct data_set *set = naming_look_up_set(naming, &base, &name);
    if (!set || (prefers_item && database_find_item(set->database, name.text))) {
        return NULL;
    }
    *naming->lexer = ahead;
    return set;
}

bool naming_take_item_name(struct lexer *lexer, struct item_name *name)
{
    *name = (struct item_name){0};
    lexer_take_base(lexer, &name->base);
    if (!lexer_expect_word(lexer, "the name of an item", &name->item)) {
        return false;
    }
    if (lexer_take(lexer, ".")) {
        name->set = name->item;
        if (!lexer_expect_word(lexer, "the name of an item", &name->item)) {
            return false;
        }
    }
    return !lexer_take(lexer, "(") ||
           (lexer_expect_number(lexer, "a subscript", 1, SCHEMA_ENTRY_MAX_BYTES,
                                &name->subscript) &&
            lexer_expect(lexer, ")"));
}

/* Fails because none of these parts has the item. */
static bool naming_refuse_in_parts(const struct naming *naming, const struct lexer_word *item,
                                   const struct part *parts, size_t count)
{
    struct suggestion suggestion = {.given = item->text};
    for (size_t i = 0; i < count; i++) {
        for (size_t k = 0; k < parts[i].set->field_count; k++) {
            suggestion_consider(&suggestion, parts[i].set->fields[k].item->name);
        }
    }
    if (count == 1) {
        lexer_fail(naming->lexer, item->place, "%s has no item %s", parts->name, item->text);
    } else {
        lexer_fail(naming->lexer, item->place, "none of the joined sets has an item %s",
                   item->text);
    }
    return suggestion_explain(&suggestion, &naming->lexer->fault->error);
}

bool naming_resolve_in_part(const struct naming *naming, const struct item_name *name,
                            uint32_t part, struct reference *reference)
{
    const struct part *named = &naming->compound->parts[part];
    const struct field *field = database_find_field(named->set, name->item.text);
    if (!field) {
        naming_refuse_in_parts(naming, &name->item, named, 1);
        return false;
    }
    if (name->subscript > field->item->count) {
        return lexer_fail(naming->lexer, name->item.place, "the subscript of %s is at most %u",
                          field->item->name, field->item->count);
    }
    *reference = (struct reference){.part = part,
                                    .field = field,
                                    .element = MAX(name->subscript, 1) - 1,
                                    .has_subscript = name->subscript != 0};
    compound_locate(naming->compound, reference);
    return true;
}

static const struct candidate *naming_ask(const struct naming *naming,
                                          const struct candidates *candidates)
{
    struct error *error = &naming->lexer->fault->error;
    struct buffer answer = {0};
    const struct candidate *chosen = NULL;
    while (!chosen) {
        console_say(naming->console, LAYOUT_ASK_SET);
        if (!console_ask(naming->console, CONSOLE_ANSWER, LAYOUT_MORE, &answer, error)) {
            break;
        }
        const char *name = text_trim(buffer_get_text(&answer));
        if (name[0] == '\0') {
            error_set(error, "no data set was chosen, so the command is dropped");
            break;
        }
        for (size_t i = 0; i < candidates->count; i++) {
            if (strcasecmp(candidates->list[i].name, name) == 0) {
                chosen = &candidates->list[i];
            }
        }
    }
    buffer_free(&answer);
    return chosen;
}

/* Chooses one of at least one candidates. Returns NULL on failure. */
static const struct candidate *naming_choose(const struct naming *naming,
                                             const struct lexer_word *item,
                                             const struct candidates *candidates)
{
    const struct candidate *chosen = &candidates->list[0];
    size_t listed = 0;
    struct buffer names = {0};
    for (size_t i = 0; i < candidates->count; i++) {
        buffer_print(&names, "%s%s", i > 0 ? "," : "", candidates->list[i].name);
        if (candidates->list[i].set->is_listed) {
            chosen = &candidates->list[i];
            listed++;
        }
    }
    struct console *console = naming->console;
    bool is_open = candidates->count > 1 && listed != 1;
    if (is_open && console->is_quiet && !console->is_interactive) {
        chosen = NULL;
        lexer_fail(naming->lexer, item->place, "%s is in the sets %s; write it as %s.%s",
                   item->text, buffer_get_text(&names), candidates->list[0].name, item->text);
    } else if (is_open) {
        console_say(console, LAYOUT_MEMBER_OF "\n%s", item->text, buffer_get_text(&names));
        if (console->is_interactive) {
            chosen = naming_ask(naming, candidates);
        } else {
            chosen = &candidates->list[candidates->count - 1];
            console_say(console, LAYOUT_SET_USED, chosen->name);
        }
    }
    buffer_free(&names);
    return chosen;
}

/* Returns the set that the first item of a command means, or NULL. */
static struct data_set *naming_choose_set(const struct naming *naming, const struct item_name *name)
{
    if (name->set.text[0] != '\0') {
        return naming_find_set(naming, &name->base, &name->set);
    }
    struct database *list[DATABASES_MAX];
    size_t count = naming_list_databases(naming, &name->base, list);
    struct candidates candidates;
    candidates.count = 0;
    for (size_t i = 0; i < count && candidates.count == 0; i++) {
        for (struct data_set *set = list[i]->sets; set < list[i]->sets + list[i]->set_count;
             set++) {
            if (database_find_field(set, name->item.text)) {
                candidates.list[candidates.count++] = (struct candidate){set->name, set, 0};
            }
        }
    }
    if (candidates.count == 0) {
        naming_refuse(naming, &name->item, naming->may_mean_set, true);
        return NULL;
    }
    const struct candidate *chosen = naming_choose(naming, &name->item, &candidates);
    if (!chosen) {
        return NULL;
    }
    chosen->set->is_listed = true;
    return chosen->set;
}

static bool naming_refuse_part(const struct naming *naming, const struct item_name *name)
{
    const struct compound *compound = naming->compound;
    if (name->set.text[0] == '\0') {
        return naming_refuse_in_parts(naming, &name->item, compound->parts, compound->count);
    }
    if (!naming_find_set(naming, &name->base, &name->set)) {
        return false;
    }
    if (compound->count == 1) {
        return lexer_fail(naming->lexer, name->set.place,
                          "this command works on %s alone; JOIN and MULTIFIND combine sets",
                          compound->parts[0].name);
    }
    return lexer_fail(naming->lexer, name->set.place, "%s is not among the joined sets",
                      name->set.text);
}

static bool naming_resolve(const struct naming *naming, const struct item_name *name,
                           struct reference *reference)
{
    const struct compound *compound = naming->compound;
    struct candidates candidates;
    candidates.count = 0;
    for (uint32_t i = 0; i < compound->count; i++) {
        const struct part *part = &compound->parts[i];
        bool suits = database_find_field(part->set, name->item.text);
        if (name->set.text[0] != '\0') {
            suits = strcmp(part->name, name->set.text) == 0;
        }
        if (suits && (name->base.text[0] == '\0' ||
                      naming_is_database(part->set->database, name->base.text))) {
            candidates.list[candidates.count++] = (struct candidate){part->name, part->set, i};
        }
    }
    if (candidates.count == 0) {
        naming_refuse_part(naming, name);
        return false;
    }
    if (candidates.count > 1 && name->set.text[0] != '\0') {
        return lexer_fail(
            naming->lexer, name->set.place,
            "several joined sets have this name; put the database before it, as %s:%s",
            candidates.list[0].set->database->name, name->set.text);
    }
    const struct candidate *chosen = &candidates.list[0];
    if (!naming->prefers_first_part) {
        chosen = naming_choose(naming, &name->item, &candidates);
    }
    return chosen && naming_resolve_in_part(naming, name, chosen->part, reference);
}

bool naming_take_item(const struct naming *naming, struct reference *reference)
{
    struct item_name name;
    if (!naming_take_item_name(naming->lexer, &name) ||
        (name.base.text[0] != '\0' && !naming_find_database(naming, &name.base, NULL))) {
        return false;
    }
    if (naming->compound->count == 0) {
        struct data_set *set = naming_choose_set(naming, &name);
        if (!set) {
            return false;
        }
        compound_add_part(naming->compound, set, set->name);
    }
    return naming_resolve(naming, &name, reference);
}

bool naming_has_item(const struct naming *naming, const char *name)
{
    for (uint32_t i = 0; i < naming->compound->count; i++) {
        if (database_find_field(naming->compound->parts[i].set, name)) {
            return true;
        }
    }
    return false;
}
