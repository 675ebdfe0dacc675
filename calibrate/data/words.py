"""The words of surveillance tables, in Portuguese, Spanish and English."""

import functools
import re
import unicodedata

MISSING = {
    "",
    "-",
    "–",
    "—",
    "--",
    ".",
    "..",
    "...",
    "…",
    "?",
    "na",
    "n/a",
    "nan",
    "nat",
    "null",
    "none",
    "<na>",
    "#n/a",
    "#n/d",
    "nd",
    "n/d",
    "s/d",
    "sd",
    "s/i",
}


@functools.lru_cache(maxsize=1 << 16)
def fold(text: str) -> str:
    """Lower case, without accents, and with single spaces between the words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    bare = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", bare.casefold()))


def same(one: str, other: str) -> bool:
    return fold(one).replace(" ", "") == fold(other).replace(" ", "") and (bool(fold(one)) or one == other)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def _has(words: str) -> "functools.partial[bool]":
    return functools.partial(_search, re.compile(rf"\b(?:{words})\b"))


def _search(pattern: re.Pattern[str], text: str) -> bool:
    return pattern.search(fold(text)) is not None


is_total = _has(
    r"^(?:(?:grand |gran |sub ?)?(?:total|totais|totales|totals)(?: .*)?|.* total|soma|suma|sum|"
    r"(?:todos|todas|ambos|all|both)(?: (?:os|as|los|las|ages|sexes)\b.*)?)$"
)
is_grand_total = _has(
    r"^(?:(?:grand |gran )?(?:total|totais|totales|totals)(?: geral| general)?|soma|suma|sum|all|todos)$"
)
is_unplaced = _has(
    r"^(?:em branco(?: ign\w*)?|ign\w*(?: em)?(?: brancos?)?|branco|blank|unknown|sem "
    r"data|desconhecid[oa]|desconocid[oa])$"
)
names_week = _has(
    r"isoweek|se|sem|semanas?|semanaepi\w*|weeks?|wk|epi ?weeks?|epiwk|ew|sem(?:pri|not)|yearweek|anosemana"
)
names_month = _has(r"mes|meses|months?|anomes|yearmonth|competencia")
names_year = _has(r"ano|anos|anio|years?|yr|epiyear")
names_day = _has(r"dia|dias|days?")
names_date = _has(r"data|date|dates|fecha|dt|start|inicio|end|fim")
names_time = _has(r"t|time|tempo|tiempo|dia|dias|days?|periodo|period|start")
names_start = _has(r"start|inicio|inicial|ini|begin|from|desde")
names_end = _has(r"end|ending|ended|fim|fin|final|termino|ate|hasta")
names_onset = _has(r"sin pri|sintomas?|onset")
names_count = _has(
    r"casos?|cases?|casprov|confirmad[oa]s?|confirmed|notificacoes|notificad[oa]s?|notifications|provaveis|"
    r"counts?|contagem|^n$|freq|value|valor|total|frequencia|quantidade|qtde?|cantidad|dengue|infected|infectados"
)
names_rate = _has(
    r"taxa|tasa|rate|inc|incidencia|incidence|inc100k|coef\w*|percent\w*|media|mean|est|temp\w*"
)
names_code = _has(
    r"id|cod\w*|code|geocode|geocodigo|ibge|cnes|crs|uf|classi|cs|tp|nu|idade|age|edad|sexo?|faixa|unnamed|index|municipio|grupo|group"
)
is_sinan_field = _has(r"^dt (?:notific|sin pri|digita)$")
names_town = _has(r"municip\w*|mun|mn|munic|cidade|ciudad|city|town|county|name|nome|nombre|local\w*|place")
names_place_code = _has(
    r"ibge|geocode|geocodigo|cod mun\w*|codmun\w*|codigo|uf|estado|state|id mn resi|id municip"
)
names_measure = _has(
    r"indicador|indicator|variavel|variable|medida|measure|metrica?|"
    r"classificacao|clasificacion|classification|classi fin|situacao|status"
)
names_running_total = _has(r"acumulad[oa]s?|acum|cumulative|cumul|cum")
names_iso = _has(r"iso|isoweek")
is_whole_world = _has(r"^(?:world|mundo|global|the americas|americas)$")
