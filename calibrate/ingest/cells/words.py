"""These tests recognise the words of surveillance tables, in Portuguese, Spanish and English.

Each takes a text and ignores its capitals, accents and punctuation. A test called `names_…` is for a heading,
and one called `is_…` is for a cell.
"""

import functools
import re
import unicodedata
from collections.abc import Callable, Iterable

_MISSING_SIGNS = {"", "-", "–", "—", "--", ".", "..", "...", "…", "?"}
_MISSING_IN_PROGRAMS = {"na", "n/a", "nan", "nat", "null", "none", "<na>", "#n/a", "#n/d"}
_MISSING = {"nd", "n/d", "s/d", "sd", "s/i", *_MISSING_SIGNS, *_MISSING_IN_PROGRAMS}


@functools.lru_cache(maxsize=1 << 16)
def fold(text: str) -> str:
    """Return text in lower case, without accents or punctuation, and with one space between its words."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)
    bare = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", bare.casefold()))


def is_same_name(one: str, other: str) -> bool:
    """Return whether two names differ at most in capitals, accents, spaces and punctuation."""
    return fold(one).replace(" ", "") == fold(other).replace(" ", "") and (bool(fold(one)) or one == other)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _match_words(words: str) -> Callable[[str], bool]:
    """Return a test of whether a folded text has one of `words`, which are alternatives of a pattern."""
    pattern = rf"\b(?:{words})\b"  # `re` compiles it on first use, which keeps start-up short
    return lambda text: re.search(pattern, fold(text)) is not None


is_total = _match_words(
    r"^(?:(?:grand |gran |sub ?)?(?:total|totais|totales|totals)(?: .*)?|.* total|soma|suma|sum|"
    r"geral|(?:todos|todas|ambos|all|both)(?: (?:ages|sexes)\b.*)?|"
    # Todos os Santos is a neighbourhood.
    r"(?:todos|todas|ambos) l?[oa]s(?: (?:municip|sexo|[ie]dade|faixa|grupo|regi|estado|uf|caso|bairro|ano|"
    r"mes|semana|cidade|distrito|departamento|provincia).*)?)$"
)
is_grand_total = _match_words(
    r"^(?:(?:grand |gran )?(?:total|totais|totales|totals)(?: geral| general)?|soma|suma|sum|all|todos)$"
)
is_unplaced = _match_words(
    r"^(?:em branco(?: ign\w*)?|ign\w*(?: em)?(?: brancos?)?|branco|blank|unknown|sem "
    r"data|desconhecid[oa]|desconocid[oa])$"
)
names_week = _match_words(
    r"\w*week(?:ofyear|num\w*|no)?|se|sem|semanas?|semanaepi\w*|weeks|wk|epiwk|ew|sem(?:pri|not)|anosemana"
)
names_sunday_week = _match_words(r"se|sem|semanas?|semanaepi\w*|epi\w*|ew|mmwr\w*|sem(?:pri|not)|anosemana")
names_iso = _match_words(r"iso\w*")
names_month = _match_words(r"mes|meses|months?|anomes|yearmonth|competencia")
names_year = _match_words(r"ano|anos|anio|years?|yr|epiyear")
names_day = _match_words(r"dia|dias|days?")
names_date = _match_words(r"data|\w*date|dates|fecha|dt|start|inicio|end|fim")
names_time = _match_words(r"t|time|tempo|tiempo|dia|dias|days?|periodo|period|start")
names_start = _match_words(r"start|\w*startdate|inicio|inicial|ini|begin|from|desde")
names_end = _match_words(
    r"end|ending|ended|(?:week|period)end\w*|\w*enddate|dateend|fim|fin|final|termino|ate|hasta"
)
names_onset = _match_words(r"sin pri|sintomas?|onset")
names_other_event = _match_words(
    r"birth|nasc\w*|nacim\w*|death|obito|updated?|atualiz\w*|actualiz\w*|versao|version|as of"
)
_DOWNLOADS = r"vintage|as ?of|download\w*|snapshot|issue|release|version|versao|extract\w*|extracao|descarga"
names_download = _match_words(_DOWNLOADS)
names_report_time = _match_words(
    rf"{_DOWNLOADS}|digita\w*|(?:report\w*|entry) (?:date|week|month|time|day)|"
    r"(?:date|week|month|time|day) (?:of )?(?:report\w*|entry|entered)"
)

_CASES = (
    r"casos|cases|casprov|confirmad[oa]s|confirmed|notificacoes|notificad[oa]s|notifications|provaveis|"
    r"dengue|infected|infectados"
)
_AMOUNTS = r"counts?|contagem|n|freq|value|valor|frequencia|quantidade|qtde?|cantidad"
_QUALIFIERS = r"new|novos|nuevos|total|reported|number|numero|num|nu|no|of|de|daily|weekly|monthly"
#: These two match a whole heading that says only "cases", or only "amount", in any wording.
names_cases = _match_words(
    rf"^(?:(?:{_QUALIFIERS}|{_AMOUNTS}) )*(?:{_CASES})(?: (?:{_QUALIFIERS}|{_AMOUNTS}|{_CASES}))*$"
)
names_amount = _match_words(rf"^(?:{_AMOUNTS})$")
says_cases = _match_words(r"casos?|cases?")
mentions_cases = _match_words(rf"caso|case|confirmad[oa]|positiv[oe]s?|{_CASES}")
names_count = _match_words(rf"caso|case|confirmad[oa]|{_CASES}|{_AMOUNTS.replace('|n|', '|^n$|')}|total")
names_outcome = _match_words(
    r"deaths?|obitos?|mortes?|muertes?|fallecid\w+|defunciones|hospitali[sz]\w+|recover\w*|tests?|tested|"
    r"descartad[oa]s?|discarded"
)
_RATIOS = r"taxa|tasa|rate|inc100k|100k|100000|100 ?mil|per|coef\w*|percent\w*|media|mean|avg|average|temp\w*"
names_ratio = _match_words(_RATIOS)
names_rate = _match_words(rf"{_RATIOS}|inc|incidencia|incidence|est")
names_estimate = _match_words(r"est|estimad[oa]s?|estimated?|nowcast")
names_new = _match_words(r"new|novos|nuevos")
names_population = _match_words(r"pop|popul\w+|poblacion|habitantes|inhabitants")
names_code = _match_words(
    r"id|cod\w*|geocode|geocodigo|ibge|cnes|crs|uf|classi|cs|tp|nu|idade|age|edad|sexo?|faixa|unnamed|index|grupo|group"
)
names_running_total = _match_words(r"acumulad[oa]s?|acum|cumulative\w*|cumul|cum")

# Rows are added up only across these words. One that is lacking causes a question, never a wrong sum.
_PLACES = (
    r"municip\w*|mun|mn|munic|cidade|ciudad|city|town|county|name|nome|nombre|local\w*|location|place|lugar|"
    r"uf|estado|state|provinc\w+|regi[oa]\w*|district|distrito|departamento|bairro|ibge|geocod\w+|\w*[縣县市省県区區州]"
)
names_place = _match_words(_PLACES)
names_only_place = _match_words(_PLACES.replace("name|nome|nombre|", ""))
names_stratum = _match_words(
    r"sexo?|gender|genero|idade|age|edad|faixa etaria|agegroup|raca|race|raza|etnia|ethnicity"
)
is_sex = _match_words(
    r"^(?:f|m|female|male|feminino|femenino|masculino|mujer(?:es)?|hombres?|mulher(?:es)?|homens?)$"
)
is_brazilian_state = _match_words(
    r"^(?:ac|al|am|ap|ba|ce|df|es|go|ma|mg|ms|mt|pa|pb|pe|pi|pr|rj|rn|ro|rr|rs|sc|se|sp|to)$"
)
names_town = _match_words(
    r"municip\w*|mun|mn|munic|cidade|ciudad|city|town|county|name|nome|nombre|local\w*|place"
)
names_place_code = _match_words(r"ibge|geocode|geocodigo|(?:cod?|id) mun\w*|codmun\w*|codigo|uf|estado|state")
names_measure = _match_words(
    r"indicador|indicator|variavel|variable|medida|measure|metrica?|"
    r"classificacao|clasificacion|classification|classi fin|situacao|status|type|tipo|level|nivel"
)
names_disease = _match_words(
    r"diseases?|doencas?|agravo|enfermedad|evento|pathogen|patogeno|condition|cid(?:10)?|icd(?:10)?"
)
_DISEASES = (
    r"dengue|zika|chik\w*|malaria|measles|sarampo|sarampion|influenza|covid\w*|cholera|colera|oropouche|rsv|"
    r"febre amarela|yellow fever|leptospiros[ei]s?|pertussis|coqueluche|tubercul\w+|hiv|aids"
)
is_disease = _match_words(_DISEASES)
is_status = _match_words(
    r"^(?:(?:notificad|confirmad|descartad|suspeit|sospechos)[oa]s?|provavel|probable|suspected|confirmed|"
    r"residencia|notificacao)$"
)
holds_other_places = _match_words(
    r"^(?:world|mundo|global|the americas|americas|bra[sz]il|br|na[ct]ional|estado d[eoa] .*)$"
)
is_brazilian_region = _match_words(r"^(?:regiao )?(?:norte|nordeste|centro oeste|sudeste|sul)$")


def find_diseases(cells: Iterable[str]) -> set[str]:
    """Return the diseases that the cells name, each by its first four letters so that spellings agree."""
    return {
        disease[:4] for cell in set(cells) for disease in re.findall(rf"\b(?:{_DISEASES})\b", fold(cell))[:1]
    }


def is_undated(cell: str) -> bool:
    """Return whether a cell stands for an unknown period, or for an open one such as TabNet's "<1975"."""
    return is_unplaced(cell) or re.fullmatch(r"[<>]=? ?\d{4}", cell) is not None
