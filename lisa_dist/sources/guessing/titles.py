"""What columns tend to be called. A title only ranks the columns that their values allow."""

from lisa_dist.sources.values.words import unit_of, words_of


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


ARTICLES = _words(
    "article item sku product part material model make brand series drug medicine ean gtin upc matnr artikel produkt "
    "teil produit articulo producto articolo prodotto produto artigo towar"
)
PLACES = _words(
    "warehouse store shop region plant site location branch country state market channel agency depot outlet lager "
    "werk filiale land magasin entrepot tienda almacen negozio magazzino loja winkel"
)
QUANTITIES = _words(
    "quantity qty units demand sold count cnt pieces pcs menge absatz stuck stueck anzahl bedarf quantite qte "
    "cantidad unidades quantita quantidade qtd aantal antal antall ilosc"
)
AMOUNTS = _words(
    "sales volume orders ordered shipped shipments consumption usage rentals value amount y target verbrauch verkauf "
    "ventes ventas vendite vendas verkoop"
)
# Beside a word for quantities, these make it another one: `Stock Qty`.
NO_DEMAND = _words(
    "stock stockout inventory hand bestand lagerbestand return returned plan planned budget forecast revenue umsatz "
    "average avg mean cumulative ytd min max durchschnitt"
)
UNIT_PRICES = _words("price cost preis stuckpreis einzelpreis prix precio prezzo preco prijs pris cena")
PRICES = UNIT_PRICES | _words("discount margin pct percent share weight tax rabatt")
PROMOTIONS = _words("promo promotion onpromotion promoted deal feature display campaign discount aktion werbung rabatt")
BUSINESS_UNITS = _words("division bu business sparte geschaftsbereich")
STATUSES = _words("status state statut etat estado stato auftragsstatus")
CANCELLED = _words(
    "cancelled canceled cancel cancellation void voided rejected deleted storniert storno annule annulee cancelado "
    "cancelada anulado annullato geannuleerd anulowane"
)
NUMBERINGS = _words(
    "id no nr nbr number nummer code key index ticket transaction invoice receipt order org line bon beleg zip"
)
DATES = _words("date datum day ds period time timestamp fecha data dato tag jour")


def has(title: str, words: frozenset[str]) -> bool:
    return any(word in words or word.removesuffix("s") in words for word in words_of(title))


def is_numbering(title: str) -> bool:
    """`Order No` is, and `No of Orders` is not."""
    words = words_of(title)
    return not words or words[-1] in NUMBERINGS or words[0] == "unnamed"


def is_duration(title: str) -> bool:
    """`stockout_days` and `lead time weeks` count periods, and do not name one."""
    words = words_of(title)
    return len(words) > 1 and (any(word.endswith("s") and unit_of(word[:-1]) for word in words) or "lead" in words)
