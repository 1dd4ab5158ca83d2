"""What is known about the tables that common tools write.

Names are globs, in any case. A ? stands where R would turn a blank or a sign into a point.
"""

import re
from dataclasses import dataclass
from fnmatch import translate

from gpu_scan.inputs.partition import Axis


@dataclass(frozen=True, kw_only=True)
class Layout:
    name: str
    header_has: tuple[str, ...] = ()
    """All of these. With none, the layout is known by its annotation rows."""
    annotation_columns: tuple[str, ...] = ()
    annotation_rows: tuple[str, ...] = ()
    other_rows: tuple[str, ...] = ()
    """Annotation rows whose names are too common to tell the layout by."""
    data_columns: tuple[str, ...] = ()
    """The first of these that the table has. Every other column is then an annotation."""
    labels: str | None = None
    """The column of row labels, if not the first that remains."""
    genes: Axis = "rows"
    """Where the genes, taxa or proteins lie."""


_CBIOPORTAL = ("Entrez_Gene_Id", "Cytoband", "Locus ID", "Gene ID", "Composite.Element.REF")
LAYOUTS = (
    Layout(
        name="featureCounts",
        labels="Geneid",
        header_has=("Geneid", "Chr", "Start", "End", "Strand", "Length"),
        annotation_columns=("Chr", "Start", "End", "Strand", "Length", "gene_name", "gene_*type"),
    ),
    Layout(
        name="HTSeq",
        annotation_rows=(
            *("__no_feature", "__ambiguous", "__too_low_aQual", "__not_aligned"),
            "__alignment_not_unique",
        ),
    ),
    Layout(
        name="early HTSeq",
        annotation_rows=("no_feature", "too_low_aQual", "not_aligned", "alignment_not_unique"),
        other_rows=("ambiguous",),
    ),
    Layout(
        name="STAR", annotation_rows=("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")
    ),
    Layout(
        name="Salmon",
        header_has=("Name", "Length", "EffectiveLength"),
        annotation_columns=("Length", "EffectiveLength"),
    ),
    Layout(
        name="merged counts", header_has=("gene_id", "gene_name"), annotation_columns=("gene_name",)
    ),
    Layout(
        name="cBioPortal",
        header_has=("Hugo_Symbol",),
        annotation_columns=_CBIOPORTAL,
        labels="Hugo_Symbol",
    ),
    Layout(
        name="QIIME",
        labels="*OTU ID",
        header_has=("*OTU ID",),
        annotation_columns=("taxonomy", "Consensus*Lineage"),
    ),
    Layout(
        name="mothur shared",
        header_has=("label", "Group", "num*s"),
        annotation_columns=("label", "numOtus", "numASVs", "numPhylos"),
        labels="Group",
        genes="columns",
    ),
    Layout(
        name="mothur count",
        labels="Representative_Sequence",
        header_has=("Representative_Sequence", "total"),
        annotation_columns=("total",),
    ),
    Layout(
        name="MetaPhlAn",
        labels="*clade_name",
        header_has=("*clade_name",),
        annotation_columns=("NCBI_tax_id", "clade_taxid", "additional_species"),
    ),
    Layout(
        name="PCL or CDT",
        header_has=("GWEIGHT",),
        annotation_columns=("GID", "NAME", "GWEIGHT", "GORDER"),
        annotation_rows=("AID", "EWEIGHT", "EORDER"),
    ),
    Layout(name="PCL", annotation_columns=("NAME",), annotation_rows=("EWEIGHT", "EORDER")),
    Layout(
        name="MaxQuant",
        header_has=("Protein?IDs", "LFQ?intensity?*"),
        data_columns=("LFQ?intensity?*",),
    ),
    Layout(
        name="kallisto",
        header_has=("target?id", "length", "eff?length"),
        annotation_columns=("length", "eff?length"),
    ),
    Layout(
        name="FragPipe",
        header_has=("Protein", "*?Spectral?Count", "*?Intensity"),
        annotation_columns=tuple(
            f"*[ ._]{kind}?Intensity" for kind in ("MaxLFQ", "Unique", "Total", "Razor")
        ),
        data_columns=("*?Intensity",),
    ),
    Layout(
        name="MZmine 2",
        header_has=("row?m?z", "row?retention?time"),
        data_columns=("*?Peak?area", "*?Peak?height"),
    ),
    Layout(
        name="MZmine 3",
        header_has=("id", "datafile[:.]*"),
        data_columns=("datafile[:.]*[:.]area", "datafile[:.]*[:.]height"),
    ),
    Layout(
        name="GEO data set",
        header_has=("ID_REF", "IDENTIFIER", "GSM[0-9]*"),
        data_columns=("GSM[0-9]*",),
    ),
)
_GENE_LABELS = tuple(
    f"{kind}{ending}"
    for kind in ("gene", "probe", "transcript", "protein", "otu", "asv")
    for ending in ("", "s", "id", "[ _.]id", "[ _.]name", "[ _.]symbol")
)
_TELLING_ROWS = {
    row: layout for layout in LAYOUTS if not layout.header_has for row in layout.annotation_rows
}


def matching(names: list[str], *globs: str) -> list[int]:
    lowered = [glob.lower() for glob in globs]
    fits = re.compile("|".join(map(translate, lowered)) or "(?!)").match
    return [i for i, name in enumerate(names) if fits(name.lower())]


def genes_in(layouts: list[Layout], label_names: list[str]) -> Axis | None:
    """By the tool that wrote the table, or else by what it calls its row labels."""
    if layouts:
        return layouts[0].genes
    return "rows" if matching(label_names, *_GENE_LABELS) else None


def layouts_of(names: list[str], first_column: list[str]) -> list[Layout]:
    by_header = [
        layout
        for layout in LAYOUTS
        if layout.header_has and all(matching(names, glob) for glob in layout.header_has)
    ]
    explained = {row for layout in by_header for row in layout.annotation_rows}
    telling = filter(_TELLING_ROWS.__contains__, first_column)
    by_rows = (_TELLING_ROWS[row] for row in telling if row not in explained)
    return [*by_header, *dict.fromkeys(by_rows)]
