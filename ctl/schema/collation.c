#include "ctl/schema/collation.h"

#include <stdio.h>

#include "common/base/memory.h"
#include "ctl/schema/alphabet.h"
#include "ctl/schema/diagnostics.h"
#include "ctl/schema/scanner.h"

/* Returns the position of the sequence in the schema, and adds it if it is not there. */
static uint32_t collation_add(struct schema *schema, const struct alphabet *language, bool fold)
{
    struct schema_collation wanted;
    snprintf(wanted.name, sizeof wanted.name, "%s@%s", language->name, fold ? "FOLD" : "NOFOLD");
    for (uint32_t i = 0; i < schema->collation_count; i++) {
        if (strcmp(schema->collations[i].name, wanted.name) == 0) {
            return i;
        }
    }
    alphabet_build_weights(language, fold, wanted.weights);
    *MEMORY_APPEND(schema->collations, schema->collation_count) = wanted;
    return schema->collation_count - 1;
}

bool collation_parse(struct compiler *compiler, uint32_t *collation)
{
    struct word word;
    bool quoted = scanner_take(compiler, '"');
    if (!scanner_take_word(compiler, "-_.@", &word)) {
        return scanner_report_expected(compiler, "a language, such as german@fold");
    }
    char *modifier = word.text;
    char *character_set = strsep(&modifier, "@");
    const char *name = strsep(&character_set, ".");
    if (modifier && strcmp(modifier, "FOLD") != 0 && strcmp(modifier, "NOFOLD") != 0) {
        return diagnostics_report(compiler, "a language ends with @fold or @nofold, not @%s",
                                  modifier);
    }
    if (character_set && strcmp(character_set, "ISO88591") != 0 &&
        strcmp(character_set, "ISO-8859-1") != 0) {
        return diagnostics_report(compiler, "collating sequences are for ISO 8859-1, not %s",
                                  character_set);
    }
    bool fold = modifier && modifier[0] == 'F';
    bool plain = strcmp(name, "C") == 0 || strcmp(name, "POSIX") == 0;
    const struct alphabet *language = alphabet_find(plain ? "EN" : name);
    if (!language) {
        return diagnostics_report(
            compiler,
            "there is no language %s; there are C, american, english, german, french, "
            "italian, spanish, portuguese, dutch, swedish, finnish, danish and norwegian",
            name);
    }
    *collation = SCHEMA_NONE;
    if (!plain || fold) {
        *collation = collation_add(compiler->schema, language, fold);
    }
    return !quoted || scanner_expect(compiler, '"');
}
