"""Small tables for the tests of the reader."""

WEEKS = "2023-12-31,2024-01-06,5 2024-01-07,2024-01-13,1218 2024-01-14,2024-01-20,0"
TABNET = """DENGUE - Notificações, por semana
Período:2024
"Município";"Em Branco/ign";"Semana 01";"Semana 02";"Semana 03";"Total"
"431490 SÃO JOSÉ";2;5;1218;-;1225
"250010 BOM JESUS";-;1;-;-;1
"430230 BOM JESUS";-;-;2;1;3
"Total";2;6;1220;1;1229
 Fonte: Ministério da Saúde - Sinan Net
"""


def rows(series):
    return " ".join(series.to_csv().split()[1:])
