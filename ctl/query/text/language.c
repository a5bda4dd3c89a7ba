#include "ctl/query/text/language.h"

#include <time.h>

#include "common/base/assert.h"
#include "common/base/text.h"
#include "ctl/query/text/layout.h"
#include "ctl/schema/alphabet.h"

const struct language *language_get(uint32_t number)
{
    static const struct language languages[] = {
        {"NATIVE-3000", "%m/%d/%y"}, {"AMERICAN", "%m/%d/%y"},  {"C-FRENCH", "%y-%m-%d"},
        {"DANISH", "%d/%m/%y"},      {"DUTCH", "%d-%m-%y"},     {"ENGLISH", "%d/%m/%y"},
        {"FINNISH", "%d.%m.%y"},     {"FRENCH", "%d/%m/%y"},    {"GERMAN", "%d.%m.%y"},
        {"ITALIAN", "%d/%m/%y"},     {"NORWEGIAN", "%d.%m.%y"}, {"PORTUGUESE", "%d/%m/%y"},
        {"SPANISH", "%d/%m/%y"},     {"SWEDISH", "%y-%m-%d"}};
    return number < COUNT_OF(languages) ? &languages[number] : NULL;
}

bool language_build_weights(const struct language *language, const struct charset *charset,
                            uint8_t weights[256])
{
    const struct alphabet *alphabet = alphabet_find(language->name);
    if (!alphabet) {
        return false;
    }
    uint8_t latin1[256];
    alphabet_build_weights(alphabet, true, latin1);
    for (uint32_t byte = 0; byte <= UINT8_MAX; byte++) {
        uint32_t code = charset->is_utf8 ? byte : charset->codes[byte];
        weights[byte] = code <= UINT8_MAX ? latin1[code] : UINT8_MAX;
    }
    return true;
}

void language_format_now(const char *format, char text[LANGUAGE_DATE_MAX_BYTES])
{
    time_t now = time(NULL);
    struct tm local;
    size_t size = strftime(text, LANGUAGE_DATE_MAX_BYTES, format, localtime_r(&now, &local));
    for (size_t i = 0; i < size; i++) {
        text[i] = text_make_upper(text[i]);
    }
    text[size] = '\0';
}

void language_format_heading_time(char text[LANGUAGE_DATE_MAX_BYTES])
{
    language_format_now(LAYOUT_HEADING_TIME, text);
}
