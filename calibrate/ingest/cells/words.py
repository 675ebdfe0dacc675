"""The words of surveillance tables, in Portuguese, Spanish and English."""

import functools
import re
import unicodedata
from collections.abc import Iterable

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
    return functools.partial(_search, rf"\b(?:{words})\b")


def _search(pattern: str, text: str) -> bool:
    """`re` compiles a pattern when it is first used, and keeps it."""
    return re.search(pattern, fold(text)) is not None


is_total = _has(
    r"^(?:(?:grand |gran |sub ?)?(?:total|totais|totales|totals)(?: .*)?|.* total|soma|suma|sum|"
    r"geral|(?:todos|todas|ambos|all|both)(?: (?:ages|sexes)\b.*)?|"
    # Todos os Santos is a neighbourhood.
    r"(?:todos|todas|ambos) l?[oa]s(?: (?:municip|sexo|[ie]dade|faixa|grupo|regi|estado|uf|caso|bairro|ano|"
    r"mes|semana|cidade|distrito|departamento|provincia).*)?)$"
)
is_grand_total = _has(
    r"^(?:(?:grand |gran )?(?:total|totais|totales|totals)(?: geral| general)?|soma|suma|sum|all|todos)$"
)
is_unplaced = _has(
    r"^(?:em branco(?: ign\w*)?|ign\w*(?: em)?(?: brancos?)?|branco|blank|unknown|sem "
    r"data|desconhecid[oa]|desconocid[oa])$"
)
names_week = _has(
    r"\w*week(?:ofyear|num\w*|no)?|se|sem|semanas?|semanaepi\w*|weeks|wk|epiwk|ew|sem(?:pri|not)|anosemana"
)
names_sunday_week = _has(r"se|sem|semanas?|semanaepi\w*|epi\w*|ew|mmwr\w*|sem(?:pri|not)|anosemana")
names_iso = _has(r"iso\w*")
names_month = _has(r"mes|meses|months?|anomes|yearmonth|competencia")
names_year = _has(r"ano|anos|anio|years?|yr|epiyear")
names_day = _has(r"dia|dias|days?")
names_date = _has(r"data|\w*date|dates|fecha|dt|start|inicio|end|fim")
names_time = _has(r"t|time|tempo|tiempo|dia|dias|days?|periodo|period|start")
names_start = _has(r"start|\w*startdate|inicio|inicial|ini|begin|from|desde")
names_end = _has(r"end|ending|ended|(?:week|period)end\w*|\w*enddate|dateend|fim|fin|final|termino|ate|hasta")
names_onset = _has(r"sin pri|sintomas?|onset")
names_other_event = _has(
    r"birth|nasc\w*|nacim\w*|death|obito|updated?|atualiz\w*|actualiz\w*|versao|version|as of"
)
_DOWNLOADS = r"vintage|as ?of|download\w*|snapshot|issue|release|version|versao|extract\w*|extracao|descarga"
names_download = _has(_DOWNLOADS)
names_report_time = _has(
    rf"{_DOWNLOADS}|digita\w*|(?:report\w*|entry) (?:date|week|month|time|day)|"
    r"(?:date|week|month|time|day) (?:of )?(?:report\w*|entry|entered)"
)

_CASES = (
    r"casos|cases|casprov|confirmad[oa]s|confirmed|notificacoes|notificad[oa]s|notifications|provaveis|"
    r"dengue|infected|infectados"
)
_AMOUNTS = r"counts?|contagem|n|freq|value|valor|frequencia|quantidade|qtde?|cantidad"
_QUALIFIERS = r"new|novos|nuevos|total|reported|number|numero|num|nu|no|of|de|daily|weekly|monthly"
#: A name that says nothing but that these are cases, or that they are some amount.
names_cases = _has(
    rf"^(?:(?:{_QUALIFIERS}|{_AMOUNTS}) )*(?:{_CASES})(?: (?:{_QUALIFIERS}|{_AMOUNTS}|{_CASES}))*$"
)
names_amount = _has(rf"^(?:{_AMOUNTS})$")
says_cases = _has(r"casos?|cases?")
mentions_cases = _has(rf"caso|case|confirmad[oa]|positiv[oe]s?|{_CASES}")
names_count = _has(rf"caso|case|confirmad[oa]|{_CASES}|{_AMOUNTS.replace('|n|', '|^n$|')}|total")
names_outcome = _has(
    r"deaths?|obitos?|mortes?|muertes?|fallecid\w+|defunciones|hospitali[sz]\w+|recover\w*|tests?|tested|"
    r"descartad[oa]s?|discarded"
)
_RATIOS = r"taxa|tasa|rate|inc100k|100k|100000|100 ?mil|per|coef\w*|percent\w*|media|mean|avg|average|temp\w*"
names_ratio = _has(_RATIOS)
names_rate = _has(rf"{_RATIOS}|inc|incidencia|incidence|est")
names_estimate = _has(r"est|estimad[oa]s?|estimated?|nowcast")
names_new = _has(r"new|novos|nuevos")
names_population = _has(r"pop|popul\w+|poblacion|habitantes|inhabitants")
names_code = _has(
    r"id|cod\w*|geocode|geocodigo|ibge|cnes|crs|uf|classi|cs|tp|nu|idade|age|edad|sexo?|faixa|unnamed|index|grupo|group"
)
names_running_total = _has(r"acumulad[oa]s?|acum|cumulative\w*|cumul|cum")

# Rows are added up only across these, so a word that is lacking here costs a question and never a number.
_PLACES = (
    r"municip\w*|mun|mn|munic|cidade|ciudad|city|town|county|name|nome|nombre|local\w*|location|place|lugar|"
    r"uf|estado|state|provinc\w+|regi[oa]\w*|district|distrito|departamento|bairro|ibge|geocod\w+|\w*[縣县市省県区區州]"
)
names_place = _has(_PLACES)
names_only_place = _has(_PLACES.replace("name|nome|nombre|", ""))
names_stratum = _has(
    r"sexo?|gender|genero|idade|age|edad|faixa etaria|agegroup|raca|race|raza|etnia|ethnicity"
)
is_sex = _has(
    r"^(?:f|m|female|male|feminino|femenino|masculino|mujer(?:es)?|hombres?|mulher(?:es)?|homens?)$"
)
is_brazilian_state = _has(
    r"^(?:ac|al|am|ap|ba|ce|df|es|go|ma|mg|ms|mt|pa|pb|pe|pi|pr|rj|rn|ro|rr|rs|sc|se|sp|to)$"
)
names_town = _has(r"municip\w*|mun|mn|munic|cidade|ciudad|city|town|county|name|nome|nombre|local\w*|place")
names_place_code = _has(r"ibge|geocode|geocodigo|(?:cod?|id) mun\w*|codmun\w*|codigo|uf|estado|state")
names_measure = _has(
    r"indicador|indicator|variavel|variable|medida|measure|metrica?|"
    r"classificacao|clasificacion|classification|classi fin|situacao|status|type|tipo|level|nivel"
)
names_disease = _has(
    r"diseases?|doencas?|agravo|enfermedad|evento|pathogen|patogeno|condition|cid(?:10)?|icd(?:10)?"
)
_DISEASES = (
    r"dengue|zika|chik\w*|malaria|measles|sarampo|sarampion|influenza|covid\w*|cholera|colera|oropouche|rsv|"
    r"febre amarela|yellow fever|leptospiros[ei]s?|pertussis|coqueluche|tubercul\w+|hiv|aids"
)
is_disease = _has(_DISEASES)
is_status = _has(
    r"^(?:(?:notificad|confirmad|descartad|suspeit|sospechos)[oa]s?|provavel|probable|suspected|confirmed|"
    r"residencia|notificacao)$"
)
holds_other_places = _has(
    r"^(?:world|mundo|global|the americas|americas|bra[sz]il|br|na[ct]ional|estado d[eoa] .*)$"
)
is_brazilian_region = _has(r"^(?:regiao )?(?:norte|nordeste|centro oeste|sudeste|sul)$")


def diseases_in(cells: Iterable[str]) -> set[str]:
    return {
        disease[:4] for cell in set(cells) for disease in re.findall(rf"\b(?:{_DISEASES})\b", fold(cell))[:1]
    }


def is_undated(cell: str) -> bool:
    """Of cases whose period is not known, or lies before or after all others, as TabNet's "<1975"."""
    return is_unplaced(cell) or re.fullmatch(r"[<>]=? ?\d{4}", cell) is not None
