"""Values that cannot be meant, and what is said of them."""

ERROR = r"#(?:N/A|NV|(?:REF|VALUE|DIV/0|NUM|NULL|BEZUG|WERT)!|NAME\?)"
ROUNDED = r"\d(?:[.,]\d+)?E\+\d\d"
FIRST_YEAR, LAST_YEAR = 1900, 2199

IS_ERROR = "is a spreadsheet error"
IS_ROUNDED = "is a number that Excel has rounded; format the column as text and export again"
NO_DATE = "is not a date in a known spelling, such as 2024-01-31"
STRAY = f"is outside the years {FIRST_YEAR} to {LAST_YEAR}"
